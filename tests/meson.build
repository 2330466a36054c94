subdir('unit')
subdir('fuzz')
subdir('faults')
