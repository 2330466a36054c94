/* Characters and words of protocol text, whatever the locale. */
#ifndef LOSTD_BASE_ASCII_H
#define LOSTD_BASE_ASCII_H

#include <lostd/base.h>

static inline bool ascii_is_space(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

static inline bool ascii_is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static inline char ascii_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c);
}

static inline bool ascii_is_letter(char c)
{
    return ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z';
}

static inline bool ascii_is_alnum(char c)
{
    return ascii_is_digit(c) || ascii_is_letter(c);
}

/* The value of a hexadecimal digit, or -1. */
static inline int ascii_hex(char c)
{
    if (ascii_is_digit(c))
        return c - '0';
    return ascii_lower(c) >= 'a' && ascii_lower(c) <= 'f' ? ascii_lower(c) - 'a' + 10 : -1;
}

static inline void ascii_skip(struct str *text, size_t len)
{
    text->data += len;
    text->len -= len;
}

/* Takes `prefix`, in any letter case, off the front of `text` if it is there. */
static inline bool ascii_take(struct str *text, const char *prefix)
{
    size_t len = 0;
    for (; prefix[len]; len++)
        if (len == text->len || ascii_lower(text->data[len]) != ascii_lower(prefix[len]))
            return false;
    if (len > 0)
        ascii_skip(text, len);
    return true;
}

/* Whether `text` is `word`, in any letter case. */
static inline bool ascii_is(struct str text, const char *word)
{
    return ascii_take(&text, word) && text.len == 0;
}

static inline bool ascii_same(const char *a, const char *b)
{
    for (; ascii_lower(*a) == ascii_lower(*b); a++, b++)
        if (!*a)
            return true;
    return false;
}

/* Takes the next run of characters that are not white space. It is empty at the end. */
static inline struct str ascii_word(struct str *text)
{
    while (text->len > 0 && ascii_is_space(text->data[0]))
        ascii_skip(text, 1);
    struct str word = {text->data, 0};
    while (word.len < text->len && !ascii_is_space(word.data[word.len]))
        word.len++;
    if (word.len > 0)
        ascii_skip(text, word.len);
    return word;
}

static inline char *ascii_lower_copy(struct arena *arena, struct str text)
{
    char *copy = arena_copy(arena, text.data, text.len);
    for (size_t i = 0; copy && i < text.len; i++)
        copy[i] = ascii_lower(copy[i]);
    return copy;
}

#endif
