common_dep = base_dep
