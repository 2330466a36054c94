/* The locations of a SIP call (RFC 6442): by value in its body, and by reference in its headers. */
#ifndef LOSTD_LOST_CALL_H
#define LOSTD_LOST_CALL_H

#include <lostd/lost.h>

/*
 * How much a location says, best first. The grades are coarse, so that the order of RFC 5491 still
 * decides between two good locations. One that cannot be read outranks a mere county: to someone
 * who is testing, its error is of more use than a distant centre.
 */
enum lost_grade {
    LOST_GRADE_SPOT,
    LOST_GRADE_DISTRICT,
    LOST_GRADE_TOWN,
    LOST_GRADE_UNREADABLE,
    LOST_GRADE_WIDE_AREA,
    LOST_GRADE_COUNTY,
    LOST_GRADE_STATE,
    LOST_GRADE_COUNTRY,
};

struct lost_graded {
    struct lost_location location;
    enum lost_grade grade;
    bool by_reference;
    struct lost_exception fault; /* of one that cannot be read */
};

enum { LOST_CALL_LOCATIONS = 8, LOST_CALL_REFERENCES = 3 };

/* Fill in the first part, and zero the rest. */
struct lost_call {
    struct xml_parser *parser;
    struct arena *arena;
    const struct lost_limits *limits;

    struct lost_graded *locations[LOST_CALL_LOCATIONS]; /* the best, and those first */
    size_t count;
    const char *references[LOST_CALL_REFERENCES]; /* http and https URLs */
    size_t reference_count;
};

/*
 * Adds what the call has. `geolocation` is the values of its Geolocation headers, joined by commas.
 * `content_type` may be NULL. What cannot be read is passed over, since a call must go on.
 */
void lost_call_read(struct lost_call *call, const char *geolocation, const char *content_type,
                    struct str body);
/* Adds the locations of a PIDF-LO document, of a HELD response, or a bare shape or civicAddress. */
void lost_call_add_document(struct lost_call *call, struct str text, bool by_reference);
void lost_call_add_root(struct lost_call *call, const struct xml_node *root, bool by_reference);
void lost_call_add_location(struct lost_call *call, const struct lost_location *location);

#endif
