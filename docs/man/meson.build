install_man('lostctl.8', 'lostd.8', 'lostd.conf.5', 'lostd-keygen.1', 'lostdig.1', 'lostimport.8')
