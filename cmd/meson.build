subdir('common')
subdir('lostd')
subdir('lostdig')
subdir('lostimport')
