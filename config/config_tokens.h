/* The words and punctuation of one configuration file. */
#ifndef LOSTD_CONFIG_TOKENS_H
#define LOSTD_CONFIG_TOKENS_H

#include "config_parse.h"

enum { TOKEN_END = 0, TOKEN_WORD = 'w', TOKEN_FAULT = '!' };

struct config_token {
    char kind;               /* one of the above, or of = { } , ( ) and + for += */
    struct config_word word; /* of a fault, the text is the cause */
};

/* The tokens, in the arena, and then three of TOKEN_END to look ahead into. NULL after an error. */
const struct config_token *config_tokens(struct arena *arena, const char *path,
                                         struct error *error);

#endif
