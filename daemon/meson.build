daemon_sources = []
subdir('runtime')
subdir('query')
subdir('resolve')
subdir('sync')
subdir('ecrf')
subdir('admin')
subdir('main')
