shared_module('faults', 'faults.c', override_options: ['b_sanitize=none'])
shared_module('heap', 'heap.c', dependencies: dependency('threads'),
              override_options: ['b_sanitize=none'])
