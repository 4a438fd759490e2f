"""The panel that tracks the selected layer, in a thread of its own."""

from __future__ import annotations

import threading
from contextlib import suppress
from typing import Any

import napari
from napari.layers import Labels, Points, Shapes
from qtpy import QtCore, QtWidgets

from pytrack.api import track
from pytrack.errors import InputError, Interrupted
from pytrack.report.phrases import counted, number, value_of
from pytrack.results.result import Result
from pytrack.viewer.inputs import mask_of, movie_of
from pytrack.viewer.layers import COLOURINGS, ring_colours, spot_layers

# Keywords of `track`, with their labels and what an empty field means.
NUMBERS = {
    "pixel_size": ("pixel size (µm)", "unknown"),
    "frame_interval": ("frame interval (s)", "unknown"),
    "duty_cycle": ("duty cycle", "1"),
}
NO_MASK = "none"


class Panel(QtWidgets.QWidget):
    # Signals carry news from the tracking thread to Qt's.
    _advanced = QtCore.Signal(str, int, int)
    _ended = QtCore.Signal(object)

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer, self._stop = napari_viewer, threading.Event()
        self._name, self._placement = "", dict[str, Any]()
        self.numbers = {name: QtWidgets.QLineEdit() for name in NUMBERS}
        for name, (_, hint) in NUMBERS.items():
            self.numbers[name].setPlaceholderText(hint)
        self.invert, self.drift = QtWidgets.QCheckBox(), QtWidgets.QCheckBox()
        self.mask_layer, self.colouring = QtWidgets.QComboBox(), QtWidgets.QComboBox()
        self.colouring.addItems(COLOURINGS)
        self.start, self.cancel, self.save = map(QtWidgets.QPushButton, ("Track", "Cancel", "Save result…"))
        self.bar, self.status = QtWidgets.QProgressBar(), QtWidgets.QLabel("Select a movie, and press Track.")
        self.status.setWordWrap(True)
        self.status.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self._lay_out()

        self.start.clicked.connect(self._start)
        self.cancel.clicked.connect(self._stop.set)
        self.save.clicked.connect(self._save)
        self.colouring.currentTextChanged.connect(self._recolour)
        self._advanced.connect(self._show_progress)
        self._ended.connect(self._finish)
        self.destroyed.connect(lambda *_, stop=self._stop: stop.set())
        for event in (self._viewer.layers.events.inserted, self._viewer.layers.events.removed):
            event.connect(self._list_layers)
        self._list_layers()
        self._set_running(False)

    def _lay_out(self) -> None:
        form = QtWidgets.QFormLayout(self)
        for name, (label, _) in NUMBERS.items():
            form.addRow(label, self.numbers[name])
        form.addRow("dark spots", self.invert)
        form.addRow("learn a drift", self.drift)
        form.addRow("mask", self.mask_layer)
        form.addRow(self.start, self.cancel)
        form.addRow(self.bar)
        form.addRow(self.status)
        form.addRow("colour spots by", self.colouring)
        form.addRow(self.save)

    def _list_layers(self, *_: object) -> None:
        chosen = self.mask_layer.currentData()
        self.mask_layer.clear()
        self.mask_layer.addItem(NO_MASK)
        for layer in (each for each in self._viewer.layers if isinstance(each, Labels | Shapes)):
            layer.events.name.connect(self._list_layers)
            self.mask_layer.addItem(layer.name, layer.unique_id)
        self.mask_layer.setCurrentIndex(max(self.mask_layer.findData(chosen), 0))
        self.save.setEnabled(bool(self._spot_layers()))

    def _spot_layers(self) -> list[Points]:
        return [
            each for each in self._viewer.layers if isinstance(each, Points) and "pytrack" in each.metadata
        ]

    def _set_running(self, is_running: bool) -> None:
        self.start.setEnabled(not is_running)
        self.cancel.setEnabled(is_running)
        self.bar.setVisible(is_running)

    def _start(self) -> None:
        image = self._viewer.layers.selection.active
        try:
            movie, options = movie_of(image), self._options(image)
        except InputError as error:
            self.status.setText(str(error))
            return
        self._name = image.name
        self._placement = {name: getattr(image, name) for name in ("scale", "translate", "rotate", "affine")}
        self._stop.clear()
        self._set_running(True)
        self._show_progress("starting", 0, 0)
        threading.Thread(target=self._run, args=(movie, options), name="pytrack panel", daemon=True).start()

    def _options(self, image: Any) -> dict[str, Any]:
        options: dict[str, Any] = {"invert": self.invert.isChecked(), "drift": self.drift.isChecked()}
        options["axes"] = "TYXS" if image.rgb else "TYX"
        for name, field in self.numbers.items():
            if typed := field.text().strip():
                try:
                    options[name] = float(typed.replace(",", "."))
                except ValueError:
                    raise InputError(f"The {NUMBERS[name][0]} must be a number, not {typed!r}.") from None
        for layer in self._viewer.layers:
            if layer.unique_id == self.mask_layer.currentData():
                options["mask"] = mask_of(layer, image)
        return options

    def _run(self, movie: Any, options: dict[str, Any]) -> None:
        def report(stage: str, done: int, total: int | None) -> None:
            with suppress(RuntimeError):  # the panel has been closed
                self._advanced.emit(stage, done, total or 0)

        outcome: Result | BaseException
        try:
            outcome = track(movie, **options, progress=report, stop=self._stop)
        except (Exception, Interrupted) as error:
            outcome = error
        with suppress(RuntimeError):
            self._ended.emit(outcome)

    def _show_progress(self, stage: str, done: int, total: int) -> None:
        self.bar.setRange(0, total)
        self.bar.setValue(done)
        self.status.setText(f"{self._name}: {stage}, {counted(done, 'sweep')}")

    def _finish(self, outcome: Result | BaseException) -> None:
        self._set_running(False)
        if isinstance(outcome, Result):
            layers = spot_layers(outcome, self._name, self.colouring.currentText(), **self._placement)
            for data, options, kind in layers:
                self._viewer.add_layer(napari.layers.Layer.create(data, options, kind))
            self.status.setText(_findings(outcome))
        elif isinstance(outcome, Interrupted):
            self.status.setText("Cancelled.")
        else:
            is_explained = isinstance(outcome, InputError)
            self.status.setText(str(outcome) if is_explained else f"{type(outcome).__name__}: {outcome}")

    def _recolour(self, colouring: str) -> None:
        for layer in self._spot_layers():
            layer.border_color = ring_colours(layer.features, colouring)

    def _save(self) -> None:
        """The selected layer's result, or else the topmost."""
        layer = max(reversed(self._spot_layers()), key=lambda each: each in self._viewer.layers.selection)
        if folder := QtWidgets.QFileDialog.getExistingDirectory(self, f"An empty folder for {layer.name}"):
            try:
                layer.metadata["pytrack"].save(folder)
                self.status.setText(f"Saved in {folder}.")
            except InputError as error:
                self.status.setText(str(error))


def _findings(result: Result) -> str:
    summary = result.summary
    lines = [f"{counted(summary['counts']['tracks'], 'track')}, {counted(len(result.tracks), 'spot')}."]
    if found := summary["diffusion"]:
        lines.append(f"D = {value_of(found)} (95%: {number(found['low'])} to {number(found['high'])}).")
    return "\n".join(lines + summary["diagnostics"]["warnings"])
