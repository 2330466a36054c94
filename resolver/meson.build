resolver_dep = base_dep
