/* POST /route: a SIP call's locations are tried in turn, each as an ordinary query. */
#ifndef LOSTD_DAEMON_QUERY_CALL_H
#define LOSTD_DAEMON_QUERY_CALL_H

#include "query.h"

#include <lostd/lost_call.h>

struct query_call {
    struct lost_call locations; /* those that have yet to be tried */
    struct str documents[LOST_CALL_REFERENCES];
    size_t awaited; /* for whoever fetches them */

    /* Private. */
    enum { CALL_UNFETCHED, CALL_FETCHING, CALL_FETCHED } references;
    const char *service, *fault;
    const struct lost_graded *used;
    bool has_ended;
    /* The first of the best tries that were not good enough. */
    struct resolver_query kept;
    struct str kept_response;
    const struct lost_graded *kept_used;
};

/* Whether the request was posted to /route. */
bool call_is_asked(const struct net_request *request);
/* Reads the call. `root` is its body, if that has been parsed. False if the query has failed. */
bool call_begin(struct query *query, const struct readers *readers, const struct xml_node *root);
/* Puts the next location into the request, unless one is there. False if it has first to be
 * fetched. */
bool call_choose(struct query *query, const struct readers *readers);
/* After a response: whether another location is to be tried. */
bool call_tries_again(struct query *query);
/* Turns the response into JSON, and returns its HTTP status. */
int call_write_reply(struct query *query, const struct readers *readers);

#endif
