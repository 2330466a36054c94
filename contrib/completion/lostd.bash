# Bash completion for lostd, lostctl, lostdig and lostimport.
# shellcheck shell=bash

# The words that may follow $2 for the program $1; none means a file name.
_lostd_words() {
	local services=(urn:service:sos{,.ambulance,.fire,.gas,.marine,.mountain,.poison,.police})
	case ${1##*/}:$2 in
	*:-c | *:--config | lostctl:backup | lostctl:restore | lostctl:within) ;;
	lostdig:--ca | lostdig:--cert | lostdig:--key | lostdig:--pidf | lostdig:--batch) ;;
	lostimport:--format) echo text geojson xml ;;
	lostimport:--date-order) echo dmy mdy ;;
	lostctl:cache) echo dump ;;
	lostctl:flush) echo all dns location service source ;;
	lostctl:state) echo element posture service ;;
	lostctl:log-level) echo error warning info debug ;;
	lostctl:prefill) echo wait accept ;;
	lostctl:verify) echo all unrouted ;;
	lostctl:gaps) echo accept reset ;;
	lostctl:divert | lostctl:undivert) echo within ;;
	lostctl:sync) echo now ;;
	lostctl:approvals) echo rejected ;;
	lostctl:service | lostdig:*) echo "${services[*]}" ;;
	lostctl:*)
		echo discrepancies gaps history prefill refresh resolve state verify
		echo approvals approve backup cache divert dump flush forget log-level lookup peers \
			promote reject reload republish restore stats status sync undivert upstreams
		;;
	esac
}

_lostd() {
	# Bash splits words at a colon, so take the whole one from the line.
	local line=${COMP_LINE:0:COMP_POINT}
	local word=${line##* } previous words
	line=${line%"$word"}
	line=${line%"${line##*[! ]}"}
	previous=${line##* }
	if [[ $word == [-+]* ]]; then
		words=$("$1" --help 2>/dev/null | grep -oE ' (--|\+)[a-z][a-z-]*' | sort -u)
	else
		words=$(_lostd_words "$1" "$previous")
	fi
	mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
	if [[ $word == *:* && $COMP_WORDBREAKS == *:* ]]; then
		COMPREPLY=("${COMPREPLY[@]#"${word%:*}:"}")
	fi
}

complete -o default -F _lostd lostd lostctl lostdig lostimport
