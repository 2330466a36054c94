subdir('lostctl')
subdir('lostdig')
subdir('lostimport')
