naptr_dep = base_dep
