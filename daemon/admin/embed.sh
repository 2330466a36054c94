#!/bin/sh
# Writes the C source of web_files[] for the files given.
set -eu

echo '#include "daemon/admin/web.h"'
echo 'const struct web_file web_files[] = {'
for file; do
    echo "{\"${file##*/}\", (const unsigned char[]){"
    od -An -v -tu1 "$file" | sed 's/[0-9][0-9]*/&,/g'
    echo "0}, $(wc -c <"$file")},"
done
echo '{NULL}};'
