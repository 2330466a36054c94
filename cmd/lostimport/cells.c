/* Cleaning single values. */
#include "cells.h"

#include <lostd/geo.h>

#include <math.h>
#include <strings.h>

static const char DIGITS[] = "0123456789";

static struct str trim_unseen(struct str text)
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

const char *cell_clean(struct arena *arena, const char *text)
{
    struct str value = trim_unseen(str_from(text));
    /* ="01234" and '01234 are how people keep a spreadsheet from eating zeros. */
    if (value.len >= 3 && memcmp(value.data, "=\"", 2) == 0 && value.data[value.len - 1] == '"')
        value = (struct str){value.data + 2, value.len - 3};
    else if (value.len > 1 && value.data[0] == '\'' &&
             strspn(value.data + 1, DIGITS) == value.len - 1)
        value = (struct str){value.data + 1, value.len - 1};
    if (value.len == 0 || str_equal(value, STR("<Null>")) || str_equal(value, STR("NULL")))
        return NULL;
    return value.data[value.len] == '\0' ? value.data : arena_copy(arena, value.data, value.len);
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

const char *cell_whole(struct arena *arena, const char *text)
{
    size_t digits = strspn(text, DIGITS);
    if (digits == 0 || (text[digits] != '.' && text[digits] != ','))
        return text;
    /* Three zeros may be thousands. */
    size_t zeros = strspn(text + digits + 1, "0");
    const char *whole = zeros > 0 && zeros != 3 && text[digits + 1 + zeros] == '\0'
                            ? arena_copy(arena, text, digits)
                            : NULL;
    return whole ? whole : text;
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
