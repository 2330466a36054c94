net_dep = base_dep
