name: pytrack-mcmc
display_name: pytrack
contributions:
  commands:
    - id: pytrack-mcmc.read
      title: Open a result of pytrack
      python_name: pytrack.viewer.reader:reader_for
    - id: pytrack-mcmc.panel
      title: Track the selected movie
      python_name: pytrack.viewer.panel:Panel
  readers:
    - command: pytrack-mcmc.read
      accepts_directories: true
      filename_patterns: ["*summary.json", "*tracks.csv"]
  widgets:
    - command: pytrack-mcmc.panel
      display_name: Track
