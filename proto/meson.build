proto_dep = base_dep
