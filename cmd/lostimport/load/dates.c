/* Reads a date as three parts, then a time of day, then a zone. */
#include "dates.h"

#include <ctype.h>
#include <stdlib.h>
#include <strings.h>
#include <time.h>

enum { MONTHS = 12, MINUTE = 60000, HOUR = 60 * MINUTE, LAST_SHORT_YEAR = 68 };

struct part {
    int value;
    size_t digits; /* 0 for the name of a month */
};

struct date {
    struct part parts[3];
    bool dotted;
    const char *rest;
};

static struct part take_number(const char **text, size_t most)
{
    struct part part = {0};
    for (; part.digits < most && isdigit((unsigned char)**text); (*text)++, part.digits++)
        part.value = part.value * 10 + (**text - '0');
    return part;
}

static bool take_word(const char **text, const char *word)
{
    size_t len = strlen(word);
    if (strncasecmp(*text, word, len) != 0 || isalpha((unsigned char)(*text)[len]))
        return false;
    *text += len;
    return true;
}

/* One of `names`, in full or cut to three letters or more. Counts from 1. */
static int take_name(const char **text, const char *const *names, int count)
{
    size_t len = 0;
    while (isalpha((unsigned char)(*text)[len]))
        len++;
    for (int i = 0; len >= 3 && i < count; i++) {
        if (strncasecmp(*text, names[i], len) == 0) {
            *text += len;
            return i + 1;
        }
    }
    return 0;
}

static bool split(const char *text, struct date *date)
{
    static const char *const months[] = {"January",   "February", "March",    "April",
                                         "May",       "June",     "July",     "August",
                                         "September", "October",  "November", "December"};
    static const char *const days[] = {"Monday", "Tuesday",  "Wednesday", "Thursday",
                                       "Friday", "Saturday", "Sunday"};
    static const char *const ordinals[] = {"st", "nd", "rd", "th"};
    bool compact = strspn(text, "0123456789") == 8;
    *date = (struct date){0};
    take_name(&text, days, ARRAY_LEN(days));
    for (size_t i = 0; i < 3; i++) {
        size_t gap = strspn(text, " ,./-");
        if (i > 0 && gap == 0 && !compact && isdigit((unsigned char)*text) &&
            date->parts[i - 1].digits > 0)
            return false;
        date->dotted |= i == 1 && *text == '.';
        text += gap;
        date->parts[i] = take_number(&text, compact && i > 0 ? 2 : 4);
        if (date->parts[i].digits == 0)
            date->parts[i].value = take_name(&text, months, MONTHS);
        if (date->parts[i].value == 0 && date->parts[i].digits == 0)
            return false;
        for (size_t k = 0; k < ARRAY_LEN(ordinals); k++)
            take_word(&text, ordinals[k]);
    }
    date->rest = text;
    return !isdigit((unsigned char)*text);
}

static bool take_zone(const char **text, int64_t *offset)
{
    *text += strspn(*text, " ");
    if (!take_word(text, "Z") && !take_word(text, "UTC"))
        take_word(text, "GMT");
    if (**text != '+' && **text != '-')
        return true;
    int sign = *(*text)++ == '-' ? -1 : 1;
    struct part hours = take_number(text, 2);
    *text += **text == ':';
    struct part minutes = take_number(text, 2);
    *offset = sign * ((int64_t)hours.value * HOUR + (int64_t)minutes.value * MINUTE);
    return hours.digits > 0 && hours.value <= 14 && minutes.digits != 1 && minutes.value < 60;
}

/* Milliseconds after midnight UTC. */
static bool parse_clock(const char *text, int64_t *time)
{
    struct part parts[3] = {0}, fraction = {0};
    text += strspn(text, " ,.Tt");
    for (size_t i = 0; i < 3 && isdigit((unsigned char)*text); i++) {
        parts[i] = take_number(&text, 2);
        text += i < 2 && (*text == ':' || *text == '.');
    }
    if (parts[2].digits > 0 && (*text == '.' || *text == ',')) {
        text++;
        for (fraction = take_number(&text, 3); fraction.digits < 3; fraction.digits++)
            fraction.value *= 10;
        text += strspn(text, "0123456789");
    }
    text += strspn(text, " ");
    int hour = parts[0].value;
    bool afternoon = take_word(&text, "PM");
    if (afternoon || take_word(&text, "AM")) {
        if (hour < 1 || hour > 12)
            return false;
        hour = hour % 12 + (afternoon ? 12 : 0);
    } else if (parts[0].digits > 0 && parts[1].digits != 2) {
        return false;
    }
    int64_t offset = 0, within = parts[1].value * MINUTE + parts[2].value * 1000 + fraction.value;
    if (!take_zone(&text, &offset) || *text != '\0')
        return false;
    *time = (int64_t)hour * HOUR + within - offset;
    return (hour < 24 || (hour == 24 && within == 0)) && parts[1].value < 60 && parts[2].value < 61;
}

static bool needs_order(const struct date *date)
{
    return !date->dotted && date->parts[0].digits > 0 && date->parts[0].digits <= 2 &&
           date->parts[1].digits > 0;
}

static enum date_order order_shown(const struct date *date)
{
    bool first = date->parts[0].value > MONTHS, second = date->parts[1].value > MONTHS;
    if (!needs_order(date) || first == second)
        return DATE_ORDER_UNKNOWN;
    return first ? DATE_DAY_FIRST : DATE_MONTH_FIRST;
}

enum date_order date_order_shown(const char *text)
{
    struct date date;
    return split(text, &date) ? order_shown(&date) : DATE_ORDER_UNKNOWN;
}

static bool midnight(struct part year, struct part month, struct part day, int64_t *time)
{
    struct tm tm = {.tm_year = year.digits == 2 ? year.value + 100 : year.value - 1900,
                    .tm_mon = month.value - 1,
                    .tm_mday = day.value};
    if ((year.digits != 2 && year.digits != 4) || day.digits == 0 || day.digits > 2 ||
        month.digits > 2 || tm.tm_year < -300)
        return false;
    *time = (int64_t)timegm(&tm) * 1000;
    return tm.tm_mon == month.value - 1 && tm.tm_mday == day.value;
}

static bool not_a_date(const char *text, struct error *error)
{
    return error_set(error, "\"%s\" is not a date: write it as 2024-02-01 or 2024-02-01T13:30:00Z",
                     text);
}

/* Whether twelve digits start with a year, or with a day, a month and a year. */
static bool may_be_calendar(const char *text)
{
    int first = take_number(&text, 2).value, second = take_number(&text, 2).value,
        third = take_number(&text, 2).value;
    return first == 19 || first == 20 ||
           (first <= 31 && second <= 31 && (third == 19 || third == 20));
}

bool date_parse(const char *text, enum date_order order, int64_t *time, struct error *error)
{
    size_t digits = strspn(text, "0123456789");
    if (text[digits] == '\0' && digits == 12 && may_be_calendar(text))
        return error_set(error,
                         "\"%s\" is ambiguous: it may be a date and a time, or milliseconds since "
                         "1970. Write it as 2027-02-01T13:30:00Z",
                         text);
    if (text[digits] == '\0' && (digits == 12 || digits == 13)) {
        *time = strtoll(text, NULL, 10); /* as ArcGIS writes dates in JSON */
        return true;
    }
    if (digits == 5)
        return error_set(error,
                         "\"%s\" looks like a spreadsheet's day number, which may count from 1900 "
                         "or from 1904: format the column as a date",
                         text);
    struct date date;
    int64_t clock;
    if (!split(text, &date) || !parse_clock(date.rest, &clock))
        return not_a_date(text, error);
    const struct part *parts = date.parts;
    size_t year = parts[0].digits == 4 ? 0 : 2, month = parts[0].digits == 0 ? 0 : 1;
    if (needs_order(&date)) {
        order = order ? order : order_shown(&date);
        if (!order && parts[0].value != parts[1].value && parts[0].value <= MONTHS)
            return error_set_code(error, DATE_AMBIGUOUS,
                                  "\"%s\" may have the day or the month first: say which with "
                                  "--date-order dmy or --date-order mdy",
                                  text);
        month = order == DATE_MONTH_FIRST ? 0 : 1;
        if (order_shown(&date) && order_shown(&date) != order)
            return error_set(error, "\"%s\" is not a date with the %s first (see --date-order)",
                             text, month == 0 ? "month" : "day");
    }
    if (parts[year].digits == 2 && parts[year].value > LAST_SHORT_YEAR)
        return error_set(error, "\"%s\" does not tell the century: write the year in full", text);
    if (!midnight(parts[year], parts[month], parts[3 - year - month], time))
        return not_a_date(text, error);
    *time += clock;
    return true;
}
