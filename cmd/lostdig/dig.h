/* One run of lostdig: the question, the means to ask it, and each server's response. */
#ifndef LOSTD_LOSTDIG_DIG_H
#define LOSTD_LOSTDIG_DIG_H

#include "options.h"

#include <lostd/exchange.h>

enum { DIG_MAX_STEPS = 20 };

/* The exit status. */
enum dig_status { DIG_ANSWERED, DIG_ERROR_ANSWERED, DIG_BAD_USAGE, DIG_NO_ANSWER, DIG_REDIRECTED };

/* One server asked. */
struct step {
    const char *server;
    const char **setbacks; /* the tries that failed */
    size_t setback_count;
    const char *url; /* NULL if nothing replied */
    struct net_address address;
    double elapsed; /* milliseconds */
    struct str body;
    const struct xml_node *root; /* NULL unless the body is XML */
    const char *failure;         /* why there is no `response`, or NULL */
    struct lost_response response;
};

/* Zero-initialise it. */
struct dig {
    struct arena arena;
    struct options options;
    struct lost_limits limits;
    struct xml_parser *parser;
    const char *server;
    struct lost_request request;
    struct event_base *base;
    struct exchange *exchange;
    int64_t timeout;
    double rate; /* of a batch, in queries a second; 0 for no limit */
    size_t concurrency;
    struct step steps[DIG_MAX_STEPS + 1];
    size_t step_count;
};

/* Turns the options into a request and an exchange. A failure is the user's to mend. */
bool dig_prepare(struct dig *dig, struct error *error);

/* Fills `root` and `response` from the step's `body`. */
bool dig_read_response(const struct dig *dig, struct arena *arena, struct step *step,
                       struct error *error);
/* To standard error. */
void dig_complain(const char *message);
/* To standard output. Reports a failure. */
bool dig_emit(struct str text);
double dig_milliseconds(void);

/* Each writes what its format shows of the latest step; `last` says that no other follows. */
void dig_write_text(struct buf *out, const struct dig *dig, bool last);
void dig_write_short(struct buf *out, const struct dig *dig, bool last);
void dig_write_json(struct buf *out, const struct dig *dig, bool last);

/* The sets into which a validation sorts the request's civic elements. */
struct dig_verdict {
    const char *name;
    uint64_t elements;
};

enum { DIG_VERDICTS = 3 };

static inline void dig_verdicts(uint64_t elements, const struct civic_validation *validation,
                                struct dig_verdict verdicts[DIG_VERDICTS])
{
    uint64_t checked = validation->valid | validation->invalid;
    verdicts[0] = (struct dig_verdict){"valid", validation->valid};
    verdicts[1] = (struct dig_verdict){"invalid", validation->invalid};
    verdicts[2] = (struct dig_verdict){"unchecked", elements & ~checked};
}

#endif
