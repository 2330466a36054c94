/* The parts that several kinds of message have in common. */
#ifndef LOSTD_PROTO_MESSAGE_H
#define LOSTD_PROTO_MESSAGE_H

#include "proto/xml/reader.h"

/* No line break follows: after a redirect Kamailio reads only the first line. */
#define LOST_PROLOGUE "<?xml version=\"1.0\" encoding=\"UTF-8\"?>"
#define LOST_XMLNS " xmlns=\"" LOST_NS "\""

/* Whether a readable time is also a valid xsd:dateTime as it stands. */
bool lost_time_is_strict(const char *text);
bool lost_is_url(const char *text);

enum lost_profile { PROFILE_UNSTATED, PROFILE_GEODETIC, PROFILE_CIVIC, PROFILE_UNKNOWN };

/* Of a location or serviceBoundary element. */
enum lost_profile lost_profile_of(const struct xml_node *node);
/* The child that holds a shape or address of that profile, or NULL. */
const struct xml_node *lost_location_content(const struct xml_node *node,
                                             enum lost_profile profile);
/* Reads a shape or a civicAddress. */
bool lost_read_content(struct reader *reader, const struct xml_node *content, size_t vertices,
                       struct lost_location *location);
/* Reads `content`, and keeps the other children of `node` as extensions. */
bool lost_read_location(struct reader *reader, const struct xml_node *node,
                        const struct xml_node *content, size_t vertices,
                        struct lost_location *location);
void lost_write_location(struct buf *out, const struct lost_location *location);

/* A query's service element. An empty one leaves the service unset. */
bool lost_read_service(struct reader *reader, const struct xml_node *node,
                       struct lost_request *request);

/* Reads every serviceBoundary child of `parent`: all of them, or nothing. */
bool lost_read_boundary(struct reader *reader, const struct xml_node *parent,
                        struct lost_boundary *boundary);

/* Mends what it can. `server` stands in for a missing or invalid source. */
bool lost_read_answer_mapping(struct reader *reader, const struct xml_node *node,
                              const char *server, struct lost_mapping *mapping);

void lost_write_future(struct buf *out, const struct lost_fragments *mapping);
/* Of any response. It has no hops if there is none, or none that can be read. */
struct lost_state lost_read_state(struct arena *arena, const struct xml_node *root);
void lost_write_state(struct buf *out, const struct lost_state *state);

/* Appends to `path`. Unknown elements that may not stay with a via go to `strays`. */
bool lost_read_path(struct reader *reader, const struct xml_node *node, size_t limit,
                    struct lost_path *path, struct str *strays);

/* Renders it anew into `response->answer.validation`, and fills `response->validation`. */
unsigned lost_read_suggestions_wanted(const struct xml_node *root);
bool lost_read_validation(struct reader *reader, const struct xml_node *node,
                          struct lost_response *response);

/* LOST_OK for an element that is no error or warning. */
enum lost_code lost_code_of(const struct xml_node *node);
bool lost_code_is_warning(enum lost_code code);
/* Reads the message and extensions of an error, warning or redirect. */
bool lost_read_exception(struct reader *reader, const struct xml_node *node, const char *source,
                         struct lost_exception *exception);
/* The attributes message and xml:lang. */
void lost_write_message(struct buf *out, const char *message, const char *lang);
/* The bare element, for an errors or warnings container. */
void lost_write_exception(struct buf *out, const struct lost_exception *exception);
/* As lost_write_error, with extensions after the error. */
void lost_write_errors(struct buf *out, const struct lost_exception *error, struct str extensions);

#endif
