/*
 * What North American (NENA i3) networks add to LoST messages: planned changes
 * (draft-ietf-ecrit-lost-planned-changes), capitals in service URNs, and our word on gaps.
 */
#ifndef LOSTD_LOST_I3_H
#define LOSTD_LOST_I3_H

#include <lostd/lost.h>

#define LOST_PLANNED_NS "urn:ietf:params:xml:ns:lostPlannedChange1"

/* In the draft's namespace, or in LoST's own, where a conformance suite puts it. */
bool lost_is_as_of(const struct xml_node *node);
/* Sets `as_of` from a dateTime with a zone. The error's code is LOST_BAD_REQUEST. */
bool lost_parse_as_of(const char *text, struct lost_request *request, struct error *error);
/* The element. The request's own time is written as the client wrote it. */
void lost_write_as_of(struct buf *out, const struct lost_request *request, int64_t time);
/* A rendered locationValidation element, with revalidateAfter at its end. */
struct str lost_add_revalidation(struct arena *arena, struct str validation, int64_t time);

/* Whether it is the element with the attributes callId and incidentTrackingId. */
bool lost_identifies_call(const struct xml_node *node);

/* Notes the capitals in `text`, from which `request->service` was parsed. */
void lost_note_spelling(struct lost_request *request, const char *text);
/* A service URN: as the client spelt the labels that it named, and as NENA spells the others. */
void lost_write_service(struct buf *out, const struct lost_request *request, struct str service);

/* Our extension to a redirect from a gap: the nearest point that the target covers. */
void lost_write_nearest(struct buf *out, struct geo_point point);
/* False if the redirect has no such element, or one that cannot be read. */
bool lost_read_nearest(struct arena *arena, const struct xml_node *redirect,
                       struct geo_point *point);

#endif
