from pytrack._core.window import Window

LONGEST_GAP: int

def update_gaps(window: Window, seed: int, longest: int = ...) -> None: ...
