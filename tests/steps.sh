# shellcheck shell=bash
# Runs named steps, keeps their logs and counts their results. Sourced from the project's root.

out=build-test
counts=()
export LC_ALL=C.UTF-8

# Forgets the results of earlier runs, unless the caller has begun this one.
begin() {
	[ -n "${LOSTD_STEPS_BEGUN-}" ] || rm -rf "$out/results"
	mkdir -p "$out/results"
	export LOSTD_STEPS_BEGUN=1
}

# Prints "passed failed skipped" from the output of cmocka or pytest.
count() {
	awk '/^\[ +OK \]/ { p++ }
		/^\[  FAILED  \]/ && match($0, /[0-9]+ test\(s\)/) { f += substr($0, RSTART) }
		/^\[  SKIPPED \]/ && match($0, /[0-9]+ test\(s\)/) { s += substr($0, RSTART) }
		/^[0-9]+ (passed|failed|skipped|error).* in [0-9.]+s/ {
			for (i = 2; i <= NF; i++) {
				if ($i ~ /^passed/) p += $(i - 1)
				if ($i ~ /^(failed|error)/) f += $(i - 1)
				if ($i ~ /^(skipped|xfailed)/) s += $(i - 1)
			}
		}
		END { print p + 0, f + 0, s + 0 }' "$1"
}

# step NAME COMMAND...: a step that reports no tests counts as one. Shows its log if it fails.
step() {
	local name=$1 log=$out/results/$1.log start=$SECONDS verdict=ok passed failed skipped
	shift
	counts+=("$out/results/$name.count")
	echo "0 1 0" >"$out/results/$name.count"
	"$@" >"$log" 2>&1 || verdict=FAILED
	read -r passed failed skipped < <(count "$log")
	if [ $verdict = ok ]; then
		[ $((passed + skipped)) -gt 0 ] || passed=1
		grep '^SKIPPED' "$log"
	else
		[ "$failed" -gt 0 ] || failed=1
		grep -vE '^\[( RUN| +OK|====|[0-9]+/[0-9]+\])' "$log" | tail -n 400
	fi
	echo "$passed $failed $skipped" >"$out/results/$name.count"
	printf '%-18s %-6s %4d s\n' "$name" $verdict $((SECONDS - start))
	[ $verdict = ok ]
}

# Prints the totals, and fails if a step did. A script that has run steps counts only those, since
# another may still be at work beside it.
total() {
	[ ${#counts[@]} -gt 0 ] || counts=("$out"/results/*.count)
	awk '{ p += $1; f += $2; s += $3 }
		END { printf "%d passed, %d failed, %d skipped\n", p, f, s; exit f > 0 }' \
		"${counts[@]}"
}

# configure DIRECTORY OPTION...: with line numbers for reports, which is quicker than all of -g.
configure() {
	[ -e "$1/build.ninja" ] ||
		meson setup -Dwerror=true -Dtests=enabled -Ddebug=false -Dc_args=-g1 "${@:2}" "$1"
}

build() {
	configure "$@" && ninja -C "$1" -j "$(nproc)"
}
