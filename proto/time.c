/* Reads and writes xsd:dateTime. */
#include "base/ascii.h"
#include "message.h"

#include <time.h>

#define EARLIEST INT64_C(-62135596800000) /* 0001-01-01 */
#define LATEST INT64_C(253402300799999)   /* the end of 9999 */

enum { MS_PER_DAY = 86400000, DAYS_PER_ERA = 146097, DAYS_BEFORE_1970 = 719468 };

static bool take_number(const char **text, int digits, int most, int *value)
{
    *value = 0;
    for (int i = 0; i < digits; i++) {
        if (!ascii_is_digit((*text)[i]))
            return false;
        *value = *value * 10 + ((*text)[i] - '0');
    }
    *text += digits;
    return *value <= most;
}

static bool take_char(const char **text, char c)
{
    if (**text != c)
        return false;
    ++*text;
    return true;
}

static bool take_date(const char **text, int64_t *time)
{
    int year;
    int month;
    int day;
    if (!take_number(text, 4, 9999, &year) || !take_char(text, '-') ||
        !take_number(text, 2, 12, &month) || !take_char(text, '-') ||
        !take_number(text, 2, 31, &day) || year == 0 || month == 0)
        return false;
    struct tm date = {.tm_year = year - 1900, .tm_mon = month - 1, .tm_mday = day};
    *time = (int64_t)timegm(&date) * 1000;
    return date.tm_mday == day; /* timegm moves 30 February into March */
}

static bool take_clock(const char **text, int64_t *time, bool *strict)
{
    int hour;
    int minute;
    int second;
    if (!take_number(text, 2, 24, &hour) || !take_char(text, ':') ||
        !take_number(text, 2, 59, &minute) || !take_char(text, ':') ||
        !take_number(text, 2, 60, &second))
        return false;
    int ms = ((hour * 60 + minute) * 60 + second) * 1000;
    if (take_char(text, '.')) {
        const char *start = *text;
        for (int scale = 100; ascii_is_digit(**text); ++*text, scale /= 10)
            ms += (**text - '0') * scale;
        if (*text == start)
            return false;
        *strict &= *text - start <= 9 && hour < 24;
    }
    *strict &= second < 60;
    *time += ms;
    return hour < 24 || ms == MS_PER_DAY;
}

static bool take_zone(const char **text, int64_t *time, bool *strict)
{
    if (**text != '+' && **text != '-') {
        *strict &= !take_char(text, 'z');
        take_char(text, 'Z');
        return true;
    }
    int sign = *(*text)++ == '-' ? -1 : 1;
    /* However it is misspelt ("-00:0"), an offset of nothing but zeros is UTC. */
    size_t zeros = strspn(*text, "0:");
    if (**text == '0' && !ascii_is_digit((*text)[zeros])) {
        *strict &= zeros == 5 && strncmp(*text, "00:00", 5) == 0;
        *text += zeros;
        return true;
    }
    int hours;
    int minutes = 0;
    if (!take_number(text, 2, 14, &hours))
        return false;
    bool colon = take_char(text, ':');
    if ((colon || ascii_is_digit(**text)) && !take_number(text, 2, hours == 14 ? 0 : 59, &minutes))
        return false;
    *strict &= colon;
    *time -= (int64_t)sign * (hours * 60 + minutes) * 60000;
    return true;
}

static bool parse(const char *text, int64_t *time, bool *strict)
{
    text = str_trim(str_from(text)).data;
    int64_t value;
    if (!text || !take_date(&text, &value))
        return false;
    *strict = *text == 'T';
    if (!take_char(&text, 'T') && !take_char(&text, 't') && !take_char(&text, ' '))
        return false;
    if (!take_clock(&text, &value, strict) || !take_zone(&text, &value, strict) ||
        str_trim(str_from(text)).len > 0)
        return false;
    *time = value < EARLIEST ? EARLIEST : value > LATEST ? LATEST : value;
    return true;
}

bool lost_parse_time(const char *text, int64_t *time)
{
    bool strict;
    return parse(text, time, &strict);
}

bool lost_time_is_strict(const char *text)
{
    int64_t time;
    bool strict;
    return parse(text, &time, &strict) && strict;
}

static void put_digits(char *at, int digits, unsigned value)
{
    for (; digits > 0; value /= 10)
        at[--digits] = (char)('0' + value % 10);
}

/* By arithmetic, in years that start in March: gmtime_r takes a lock, and every answer is dated. */
static void put_date(char *text, unsigned days)
{
    unsigned in_era = days % DAYS_PER_ERA;
    unsigned year = (in_era - in_era / 1460 + in_era / 36524 - in_era / 146096) / 365;
    unsigned in_year = in_era - (365 * year + year / 4 - year / 100);
    unsigned month = (5 * in_year + 2) / 153;
    put_digits(text, 4, days / DAYS_PER_ERA * 400 + year + (month >= 10));
    put_digits(text + 5, 2, month < 10 ? month + 3 : month - 9);
    put_digits(text + 8, 2, in_year - (153 * month + 2) / 5 + 1);
}

void lost_write_time(struct buf *out, int64_t time)
{
    if (time == LOST_NO_CACHE || time == LOST_NO_EXPIRATION) {
        buf_puts(out, time == LOST_NO_CACHE ? "NO-CACHE" : "NO-EXPIRATION");
        return;
    }
    time = time < EARLIEST ? EARLIEST : time > LATEST ? LATEST : time;
    time += (int64_t)DAYS_BEFORE_1970 * MS_PER_DAY;
    unsigned ms = (unsigned)(time % MS_PER_DAY);
    char text[] = "0000-00-00T00:00:00.000Z";
    put_date(text, (unsigned)(time / MS_PER_DAY));
    put_digits(text + 11, 2, ms / 3600000);
    put_digits(text + 14, 2, ms / 60000 % 60);
    put_digits(text + 17, 2, ms / 1000 % 60);
    put_digits(text + 20, 3, ms % 1000);
    /* The canonical form has no zero at the end of a fraction. */
    size_t len = ms % 1000 == 0 ? 19 : ms % 100 == 0 ? 21 : ms % 10 == 0 ? 22 : 23;
    text[len] = 'Z';
    buf_add(out, text, len + 1);
}
