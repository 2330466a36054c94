geo_dep = base_dep
