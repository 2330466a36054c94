daemon_sources = []
subdir('runtime')
subdir('query')
subdir('ecrf')
subdir('resolve')
subdir('sync')
subdir('worker')
subdir('admin')
subdir('main')
