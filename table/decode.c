/* Turns a file's bytes into text, and reports what stands in the way. */
#include "decode.h"

bool decode_text(struct str *text, const char *stated, struct buf *storage,
                 struct problems *problems)
{
    struct error error;
    if (text_decode(text, stated, storage, &error))
        return true;
    if (error.code == 0)
        return problems_error(problems, "%s", error.message);
    struct subject before = problems->subject;
    /* One value of a feature has no line of its own. */
    if (!before.unit) {
        problems->subject.unit = "line";
        problems->subject.number = error.code;
    }
    problems_error(problems,
                   "%s: save it as UTF-8, or name its encoding with --encoding (the key encoding "
                   "in a recipe or a prefill section), which is windows-1252 for Western Excel",
                   error.message);
    problems->subject = before;
    return false;
}

void decode_sniff(struct str bytes, char start[DECODE_SNIFF])
{
    size_t len = 0;
    for (size_t i = 0; i < bytes.len && i < DECODE_SNIFF - 1; i++) {
        unsigned char c = (unsigned char)bytes.data[i];
        if (c < 0x80 && c > (len > 0 ? '\0' : ' '))
            start[len++] = (char)c;
    }
    start[len] = '\0';
}
