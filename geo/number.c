/* Decimal numbers, read and written exactly and whatever the locale. */
#include <lostd/geo.h>

#include <locale.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { LONGEST_NUMBER = 400, SAFE_DIGITS = 15, ALL_DIGITS = 17 };

/* Each of these is exact, so dividing an exact integer by one rounds only once. */
static const double powers_of_ten[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,
                                       1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19};

/* Returns the number of digits. `*value` wraps if there are too many. */
static size_t read_digits(struct str text, size_t *at, uint64_t *value)
{
    size_t start = *at;
    for (; *at < text.len && text.data[*at] >= '0' && text.data[*at] <= '9'; ++*at)
        *value = *value * 10 + (uint64_t)(text.data[*at] - '0');
    return *at - start;
}

static bool skip(struct str text, size_t *at, char one, char other)
{
    bool found = *at < text.len && (text.data[*at] == one || text.data[*at] == other);
    *at += found;
    return found;
}

static bool parse_slowly(struct str text, double *value)
{
    char copy[LONGEST_NUMBER + 1];
    locale_t plain = text.len <= LONGEST_NUMBER ? newlocale(LC_ALL_MASK, "C", NULL) : NULL;
    if (!plain)
        return false;
    memcpy(copy, text.data, text.len);
    copy[text.len] = '\0';
    *value = strtod_l(copy, NULL, plain);
    freelocale(plain);
    return isfinite(*value);
}

bool geo_parse_number(struct str text, double *value)
{
    size_t at = 0, decimals = 0;
    uint64_t digits = 0, exponent = 0;
    skip(text, &at, '-', '+');
    size_t count = read_digits(text, &at, &digits);
    if (skip(text, &at, '.', '.'))
        decimals = read_digits(text, &at, &digits);
    count += decimals;
    if (count == 0)
        return false;
    if (at == text.len && count < ARRAY_LEN(powers_of_ten) && digits <= UINT64_C(1) << 53) {
        double magnitude = (double)digits / powers_of_ten[decimals];
        *value = text.data[0] == '-' ? -magnitude : magnitude;
        return true;
    }
    if (skip(text, &at, 'e', 'E')) {
        skip(text, &at, '-', '+');
        if (read_digits(text, &at, &exponent) == 0)
            return false;
    }
    return at == text.len && parse_slowly(text, value);
}

static void write_decimal(struct buf *out, bool negative, uint64_t digits, int decimals)
{
    char text[32], *start = text + sizeof(text);
    for (; decimals >= 4 && digits % 10000 == 0; decimals -= 4)
        digits /= 10000;
    for (; decimals > 0 && digits % 10 == 0; decimals--)
        digits /= 10;
    for (int place = 0; digits > 0 || place <= decimals; place++, digits /= 10) {
        if (place == decimals && place > 0)
            *--start = '.';
        *--start = (char)('0' + digits % 10);
    }
    if (negative)
        *--start = '-';
    buf_add(out, start, (size_t)(text + sizeof(text) - start));
}

static void write_slowly(struct buf *out, double value)
{
    locale_t plain = newlocale(LC_ALL_MASK, "C", NULL);
    if (!plain) {
        out->failed = true;
        return;
    }
    locale_t previous = uselocale(plain);
    char text[32];
    for (int digits = SAFE_DIGITS + 1; digits <= ALL_DIGITS; digits++) {
        (void)snprintf(text, sizeof(text), "%.*g", digits, value);
        if (digits == ALL_DIGITS || strtod(text, NULL) == value)
            break;
    }
    uselocale(previous);
    freelocale(plain);
    buf_puts(out, text);
}

void geo_write_number(struct buf *out, double value)
{
    double magnitude = fabs(value), limit = powers_of_ten[SAFE_DIGITS];
    int decimals = SAFE_DIGITS;
    while (decimals > 0 && magnitude * powers_of_ten[decimals] >= limit)
        decimals--;
    double digits = rint(magnitude * powers_of_ten[decimals]);
    if (digits <= limit && digits / powers_of_ten[decimals] == magnitude)
        write_decimal(out, value < 0, (uint64_t)digits, decimals);
    else
        write_slowly(out, value);
}
