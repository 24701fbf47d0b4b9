tool_sources += files('replay.c', 'options.c', 'trace.c', 'page_numbers.c', 'references.c',
  'simulator.c', 'opt.c', 'live.c', 'progress.c', 'results.c')
