/* Cleaning single values. */
#include "cells.h"

#include <lostd/geo.h>

#include <math.h>
#include <stdlib.h>
#include <strings.h>

static const char DIGITS[] = "0123456789";

struct str cell_trim(struct str text)
{
    /* No-break spaces, the zero-width space, and a stray byte-order mark. */
    static const char *const unseen[] = {"\xC2\xA0", "\xE2\x80\xAF", "\xE2\x80\x8B",
                                         "\xEF\xBB\xBF"};
    for (size_t before = 0; before != text.len;) {
        text = str_trim(text);
        before = text.len;
        if (text.len == 0 || ((text.data[0] | text.data[text.len - 1]) & 0x80) == 0)
            break;
        for (size_t i = 0; i < ARRAY_LEN(unseen); i++) {
            size_t len = strlen(unseen[i]);
            if (text.len >= len && memcmp(text.data, unseen[i], len) == 0)
                text = (struct str){text.data + len, text.len - len};
            if (text.len >= len && memcmp(text.data + text.len - len, unseen[i], len) == 0)
                text.len -= len;
        }
    }
    return text;
}

/* "112" for "1.12E+02": a whole number that has kept all its digits. Else the text. */
static const char *without_exponent(struct arena *arena, const char *text)
{
    if (strspn(text, DIGITS) != 1 || (text[1] != '.' && text[1] != ','))
        return text;
    size_t decimals = strspn(text + 2, DIGITS);
    const char *power = text + 2 + decimals;
    if (strncasecmp(power, "E+", 2) != 0)
        return text;
    char *end;
    size_t exponent = strtoul(power + 2, &end, 10);
    if (*end || exponent > decimals || strspn(text + 2 + exponent, "0") != decimals - exponent)
        return text;
    return arena_printf(arena, "%c%.*s", text[0], (int)exponent, text + 2);
}

const char *cell_clean(struct arena *arena, const char *text)
{
    struct str value = cell_trim(str_from(text));
    /* ="01234" and '01234 are how people keep a spreadsheet from eating zeros. */
    if (value.len >= 3 && memcmp(value.data, "=\"", 2) == 0 && value.data[value.len - 1] == '"')
        value = (struct str){value.data + 2, value.len - 3};
    else if (value.len > 1 && value.data[0] == '\'' &&
             strspn(value.data + 1, DIGITS) == value.len - 1)
        value = (struct str){value.data + 1, value.len - 1};
    if (value.len == 0 || str_equal(value, STR("<Null>")) || str_equal(value, STR("NULL")))
        return NULL;
    return without_exponent(arena,
                            value.data[value.len] ? arena_str(arena, value).data : value.data);
}

const char *cell_damage(const char *text)
{
    static const char *const failures[] = {"#N/A",   "#REF!", "#VALUE!", "#DIV/0!",
                                           "#NAME?", "#NUM!", "#NULL!"};
    for (size_t i = 0; text[0] == '#' && i < ARRAY_LEN(failures); i++)
        if (strcmp(text, failures[i]) == 0)
            return "a formula that failed";
    if (strspn(text, DIGITS) == 1 && (text[1] == '.' || text[1] == ',') &&
        strncasecmp(text + 2 + strspn(text + 2, DIGITS), "E+", 2) == 0)
        return "a number that a spreadsheet has rounded: format the column as text";
    return NULL;
}

/* The length of the separator before a group of exactly three digits, or 0. */
static size_t thousands_mark(const char *text, bool spaces)
{
    static const char *const marks[] = {",", ".", " ", "\xC2\xA0", "\xE2\x80\xAF"};
    for (size_t i = 0; i < (spaces ? ARRAY_LEN(marks) : 2); i++) {
        size_t len = strlen(marks[i]);
        if (strncmp(text, marks[i], len) == 0 && strspn(text + len, DIGITS) == 3)
            return len;
    }
    return 0;
}

const char *cell_whole(struct arena *arena, const char *text, bool spaces)
{
    size_t digits = strspn(text, DIGITS);
    const char *rest = text + digits;
    if (digits == 0 || *rest == '\0')
        return text;
    size_t mark = digits <= 3 ? thousands_mark(rest, spaces) : 0;
    if (mark > 0 && rest[mark + 3] == '\0') {
        if (mark == 1 && *rest != ' ' && strcmp(rest + 1, "000") == 0)
            return NULL;
        return arena_printf(arena, "%.*s%s", (int)digits, text, rest + mark);
    }
    size_t zeros = *rest == '.' || *rest == ',' ? strspn(rest + 1, "0") : 0;
    return zeros > 0 && rest[1 + zeros] == '\0' ? arena_copy(arena, text, digits) : text;
}

/* As English and German spreadsheets abbreviate them. */
static size_t month_length(const char *text)
{
    static const char *const months[] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                         "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
                                         "Mär", "Mrz", "Mai", "Okt", "Dez"};
    for (size_t i = 0; i < ARRAY_LEN(months); i++)
        if (strncasecmp(text, months[i], strlen(months[i])) == 0)
            return strlen(months[i]);
    return 0;
}

bool cell_is_date(const char *text)
{
    size_t digits = strspn(text, DIGITS), parts = 0, years = 0, months = 0;
    if (text[digits] == '\0')
        return false;
    if (digits > 0 && digits <= 2 && strncmp(text + digits, ":00", 3) == 0)
        return true;
    for (size_t len; *text && parts < 3; text += len + strspn(text + len, " -./"), parts++) {
        len = strspn(text, DIGITS);
        if (len == 4 && (strncmp(text, "19", 2) == 0 || strncmp(text, "20", 2) == 0))
            years++;
        else if (len == 0 && (len = month_length(text)) > 0)
            months++;
        else if (len == 0 || len > 2)
            return false;
    }
    return months > 0 ? months == 1 && parts > 1 : years == 1 && parts == 3;
}

bool cell_coordinate(const char *text, double *value)
{
    char number[64];
    size_t len = 0;
    if (strncmp(text, "\xE2\x88\x92", 3) == 0) { /* the typographer's minus */
        number[len++] = '-';
        text += 3;
    }
    for (; *text && strcmp(text, "\xC2\xB0") != 0; text++) {
        if (len == sizeof(number))
            return false;
        number[len++] = (char)(*text == ',' ? '.' : *text);
    }
    return geo_parse_number((struct str){number, len}, value) && isfinite(*value);
}

bool cell_may_have_thousands(const char *text)
{
    text += strcspn(text, DIGITS);
    size_t digits = strspn(text, DIGITS);
    return digits > 0 && digits <= 3 && *text != '0' && thousands_mark(text + digits, false) > 0 &&
           text[digits + 4] == '\0';
}

const char *cell_restore_postcode(struct arena *arena, const char *country, const char *postcode)
{
    /* Countries whose postcodes are digits of one length, and may begin with a zero. */
    static const struct {
        const char *countries;
        size_t length;
    } formats[] = {
        {"AU DK GE NO NZ PH ZA", 4},
        {"DE DZ EE ES FI FR GT IT KE KR MX MY PE PR TR UA US VI", 5},
        {"CN CO EC RO SG", 6},
    };
    size_t len = strspn(postcode, DIGITS);
    if (!country || strlen(country) != 2 || postcode[len] != '\0')
        return NULL;
    for (size_t i = 0; i < ARRAY_LEN(formats); i++) {
        size_t length = formats[i].length;
        if (len < length && len + 2 >= length && strcasestr(formats[i].countries, country))
            return arena_printf(arena, "%.*s%s", (int)(length - len), "00", postcode);
    }
    return NULL;
}
