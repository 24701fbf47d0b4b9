observe_sources = files()
