/* The messages by which one lostd follows the changes of another. docs/following.md has their form.
 */
#ifndef LOSTD_LOST_FOLLOW_H
#define LOSTD_LOST_FOLLOW_H

#include <lostd/lost.h>

struct lost_follow {
    struct lost_hop *servers; /* each with the state that the follower has reached */
    size_t count;
    int64_t wait; /* milliseconds: reply by then, even if nothing has changed */
};

bool lost_is_follow(const struct xml_node *root);
bool lost_read_follow(struct arena *arena, const struct xml_node *root, struct lost_follow *follow,
                      struct error *error);
void lost_write_follow(struct buf *out, const struct lost_follow *follow);

/* Which answers may have changed. Every other one still holds. */
struct lost_change {
    bool everything;
    bool addresses;        /* any answer for an address */
    bool records;          /* any answer that came without a boundary, but see `touched` */
    struct geo_box *areas; /* geodetic boundaries that meet one of these */
    size_t area_count;
    uint64_t *touched; /* addresses that led to one of these: see lost_touched */
    size_t touched_count;
    struct lost_fragments *mappings; /* new versions, which hold wherever the old ones did */
    size_t mapping_count;
};

static inline bool lost_change_stales(const struct lost_change *change)
{
    return change->everything || change->addresses || change->records || change->area_count > 0 ||
           change->touched_count > 0;
}

/* Of a lost_identity_name, or of the name of a server. */
uint64_t lost_touched(struct str name);
/* As elements. Those of several changes may be joined, oldest first, to make one. */
void lost_write_change(struct buf *out, const struct lost_change *change);

/* What a server has to say about one that is followed. */
struct lost_update {
    const char *name;
    uint64_t since, state;
    int64_t until;             /* the expiry of every answer that holds in `state` */
    struct lost_change change; /* only when read */
    struct str change_text;    /* only to be written */
};

bool lost_read_updates(struct arena *arena, const struct xml_node *root,
                       struct lost_update **updates, size_t *count, struct error *error);
void lost_write_updates(struct buf *out, const struct lost_update *updates, size_t count);

#endif
