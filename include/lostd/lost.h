/*
 * LoST messages (RFC 5222): the model, read generously and written strictly, on one line.
 * What is read lives in the arena given. Where a reader fails, `error->code` is the lost_code
 * that the sender should get.
 */
#ifndef LOSTD_LOST_H
#define LOSTD_LOST_H

#include <lostd/civic.h>
#include <lostd/geo.h>
#include <lostd/xml.h>

#define LOST_NS "urn:ietf:params:xml:ns:lost1"
#define LOST_SYNC_NS "urn:ietf:params:xml:ns:lostsync1"
/* Of the elements `effective` and `server`, which we add to a mapping in Sync and in files. */
#define LOST_OWN_NS "urn:uuid:fed4e8a6-9eaf-4aec-99d9-d7a1991deea2"
#define LOST_MEDIA_TYPE "application/lost+xml"
/* In HTTP's Prefer header (RFC 7240): small boundaries by value, and all others by reference. */
#define LOST_PREFER_SMALL_VALUES "lostd-small-values"
/* Likewise: the client is a lostd, which reads a `lost_state` and the future of a mapping. */
#define LOST_PREFER_STATE "lostd-state"
/* Likewise: a notFound for a point is to say in which region around it nothing is found. */
#define LOST_PREFER_REGION "lostd-empty-region"
/* Likewise: the query is another server's check, and is not to be counted as a call. */
#define LOST_PREFER_CHECK "lostd-check"
/* NENA i3: a mapping with this URI stands for the serviceNotImplemented error. */
#define LOST_URI_NOT_IMPLEMENTED "urn:emergency:servicenotimplemented"

/* Times are milliseconds since 1970. */
#define LOST_NO_EXPIRATION INT64_MAX
#define LOST_NO_CACHE INT64_MIN

/* An xsd:dateTime; without a zone it is UTC. */
bool lost_parse_time(const char *text, int64_t *time);
/* In UTC, with a fraction only if there is one; or NO-CACHE or NO-EXPIRATION. */
void lost_write_time(struct buf *out, int64_t time);

/* Server names and service URNs are held in lower case, names without a final dot. */
bool lost_name_is_valid(const char *name);
const char *lost_parse_name(struct arena *arena, const char *text, struct error *error);
const char *lost_parse_service(struct arena *arena, const char *text, struct error *error);
/* A valid name to list in a path for a server that may be known only by its URL. */
const char *lost_name_of(struct arena *arena, const char *server);
bool lost_uri_check(const char *uri, struct error *error);
/* What the schema allows as xml:lang and as serviceNumber. NULL is neither. */
bool lost_language_is_valid(const char *tag);
bool lost_number_is_valid(const char *number);
/* Whether `service` is `ancestor` or one of its sub-services. */
bool lost_service_within(const char *service, const char *ancestor);
/* The child of `parent` (NULL: the top-level service) that leads to `service`, or NULL. */
const char *lost_service_step(struct arena *arena, const char *parent, const char *service);

enum { LOST_SERVICE_MAX = 255, LOST_SERVICE_DEPTH = 8, LOST_CHAIN_MAX = 2 * LOST_SERVICE_DEPTH };

/* The services that may answer a request, best first: test.a.b, a.b, test.a, a. */
struct lost_chain {
    const char *services[LOST_CHAIN_MAX];
    size_t count;
    size_t exact; /* this many at the front answer without serviceSubstitution */
};

bool lost_service_chain(struct arena *arena, const char *service, struct lost_chain *chain);

/* The errors and warnings of section 13. Caches hold these numbers. */
enum lost_code {
    LOST_OK,
    LOST_BAD_REQUEST,
    LOST_FORBIDDEN,
    LOST_INTERNAL_ERROR,
    LOST_PROFILE_UNRECOGNIZED,
    LOST_LOCATION_INVALID,
    LOST_SRS_INVALID,
    LOST_LOOP,
    LOST_NOT_FOUND,
    LOST_SERVER_ERROR,
    LOST_SERVER_TIMEOUT,
    LOST_SERVICE_NOT_IMPLEMENTED,
    LOST_VALIDATION_UNAVAILABLE,
    LOST_SERVICE_SUBSTITUTION,
    LOST_DEFAULT_MAPPING,
    LOST_CODES,
};

#define LOST_BIT(code) (1U << (code))

const char *lost_code_name(enum lost_code code); /* the element's name */

struct lost_exception {
    enum lost_code code;
    const char *source;
    const char *message, *lang; /* NULL `lang` is English */
    struct str extensions;      /* rendered */
};

struct lost_limits {
    struct xml_limits xml;
    size_t vertices; /* in a query's polygon */
    size_t path;     /* via elements */
};

struct lost_via {
    const char *source;
    struct str extensions; /* rendered */
    const char *spelling;  /* `source` as received, if that had capitals; otherwise NULL */
};

struct lost_path {
    struct lost_via *vias; /* grown with ARENA_PUSH */
    size_t count;
};

bool lost_path_has(const struct lost_path *path, const char *name);

struct lost_location {
    const char *id; /* NULL if the client gave none */
    bool is_civic;
    struct geo_shape shape;
    struct civic_address civic;
    struct str extensions; /* rendered */
};

enum lost_query {
    LOST_FIND_SERVICE,
    LOST_GET_BOUNDARY,
    LOST_LIST_SERVICES,
    LOST_LIST_BY_LOCATION,
    LOST_QUERIES,
};

const char *lost_query_name(enum lost_query query); /* the element's name */

struct lost_request {
    enum lost_query query;
    struct lost_location location; /* the first one understood; the others are dropped */
    const char *service;           /* NULL only in list queries and getServiceBoundary */
    const char *key;               /* getServiceBoundary */
    bool recursive, by_value, validate;
    bool small_by_value;                      /* the client has sent LOST_PREFER_SMALL_VALUES */
    bool wants_state, wants_region, is_check; /* and the other preferences */
    unsigned suggestions;                     /* CIVIC_WANTS_ bits, as `attributes` has them */
    bool iterative;                           /* recursive="false" was spelled out */
    struct lost_path path;
    struct str attributes, extensions; /* foreign ones: rendered, to be forwarded */
    bool unknown_extension; /* one of them, or of the location's, might change the answer */
    int64_t as_of;          /* the time that findService asks about; 0 for now */
    char as_of_text[40];    /* as it was written, if that is valid; otherwise "" */
    bool wants_http_error;  /* after a failure: it is one that this client expects as HTTP 400 */
    bool moved;             /* `location` is not the client's, which lay in a gap */
    uint8_t capitals[LOST_SERVICE_MAX / 8 + 1]; /* a bit for each letter of `service` */
};

bool lost_read_request(struct arena *arena, const struct xml_node *root,
                       const struct lost_limits *limits, struct lost_request *request,
                       struct error *error);
void lost_write_request(struct buf *out, const struct lost_request *request);
/*
 * Finds the location that says most in a PIDF-LO document, or reads a bare shape or civicAddress.
 */
bool lost_read_pidf(struct arena *arena, const struct xml_node *root,
                    const struct lost_limits *limits, struct lost_location *location,
                    struct error *error);
/* "48.2,16.37", "country=AT A1=Wien" and the other forms of lostdig(1). */
bool lost_parse_location(struct arena *arena, const char *text, struct lost_location *location,
                         struct error *error);
void lost_write_location_text(struct buf *out, const struct lost_location *location);

/* A place: polygons, civic alternatives, both or neither. */
struct lost_boundary {
    const struct geo_region *region; /* NULL rather than empty */
    struct civic_address *civics;
    size_t civic_count;
};

enum { LOST_KEY_SIZE = 16 };

/* Writes the serviceBoundary elements, one per profile, declaring their own namespaces. */
void lost_write_boundary(struct buf *out, const struct lost_boundary *boundary);
/* Where the location lies, by the margin that a cache keeps. `budget` may be NULL. */
enum geo_side lost_boundary_locate(struct arena *arena, const struct lost_boundary *boundary,
                                   struct lost_location *location, int64_t *budget);
/* The reference key of a rendered boundary: the first 128 bits of its SHA-256. */
void lost_boundary_key(struct str rendered, uint8_t key[LOST_KEY_SIZE]);
bool lost_parse_key(const char *text, uint8_t key[LOST_KEY_SIZE]);

struct lost_display_name {
    const char *lang, *text;
};

/* One of a mapping's URIs, `to`, stands in for `from`. */
struct lost_diversion {
    const char *from, *to;
    int64_t until; /* or LOST_NO_EXPIRATION */
};

struct lost_mapping {
    const char *source, *source_id;
    const char *service; /* NULL in a deletion; "" if a response named none */
    int64_t last_updated, expires;
    /* As received, when valid, so that they are passed on unaltered. Otherwise NULL. */
    const char *last_updated_text, *expires_text, *source_text;
    struct lost_display_name *names;
    size_t name_count;
    const char **uris; /* none in a coverage region */
    size_t uri_count;
    const char *number; /* or NULL */
    struct lost_boundary boundary;
    const char *boundary_fault; /* why a boundary that was sent could not be read, or NULL */
    const char *reference_source, *reference_key; /* or NULL */
    struct str extensions;                        /* rendered */
    bool deleted;                                 /* an empty mapping (RFC 6739 section 5.1) */
    struct str future;                            /* of an answer; see lost_fragments */
    /* What LoST has no words for travels in Sync as extension elements of ours. */
    int64_t effective;  /* 0: always */
    const char *server; /* of a coverage region; `source` unless an extension says otherwise */
    bool overrides;     /* it diverts an area, and so beats every smaller boundary there */
    struct lost_diversion *diversions; /* in the order of their URIs */
    size_t diversion_count;
};

/* Strict about identity, times and boundary: for Sync and for files. */
bool lost_read_mapping(struct arena *arena, const struct xml_node *node,
                       struct lost_mapping *mapping, struct error *error);
/* The whole record as an element that stands alone: for Sync and for files. */
void lost_write_mapping(struct buf *out, const struct lost_mapping *mapping);

/* A mapping cut into rendered pieces, so that an answer is mostly copying. */
struct lost_fragments {
    struct str identity;     /* the attributes lastUpdated, source and sourceId */
    struct str expires_text; /* when empty, `expires` is written */
    int64_t expires;
    struct str names;     /* never empty: made up from the URI if need be */
    struct str service;   /* the URN */
    struct str tail;      /* uri, serviceNumber and extension elements */
    struct str uris;      /* sorted and joined by spaces: for comparing and for showing */
    struct str boundary;  /* serviceBoundary elements, or empty */
    const uint8_t *key;   /* of `boundary`, if a getServiceBoundary here would find it */
    struct str reference; /* another server's serviceBoundaryReference, or empty */
    struct str future;    /* what it turns into at set times, from lost_future_add */
};

/* Renders all but `boundary` and `key`. */
bool lost_render_mapping(struct arena *arena, const struct lost_mapping *mapping,
                         struct lost_fragments *fragments);

/* Of an `identity`: the attributes that all versions of a mapping share, and this version's time.
 */
struct str lost_identity_name(struct str identity);
int64_t lost_identity_time(struct str identity);

/* From `time` on, it has the names and URIs of `next`; or, if that is NULL, it has ended. */
void lost_future_add(struct buf *future, int64_t time, const struct lost_fragments *next);
/* When the mapping next changes or ends, or LOST_NO_EXPIRATION. */
int64_t lost_future_next(const struct lost_fragments *mapping);
/* Makes it what it is at `now`. False if it has ended: it is then what it was last. */
bool lost_future_advance(struct lost_fragments *mapping, int64_t now);

/* A server on an answer's way, and a digest of all that it answered from; 0 if it gave none. */
struct lost_hop {
    const char *name; /* the names by which it was reached, joined by spaces; "" for the sender */
    uint64_t state;
};

/* What a lostd tells another about an answer, so that it can follow changes to it. */
struct lost_state {
    struct lost_hop *hops;
    size_t hop_count;
    int64_t until;        /* if not 0: a change that is already known ends the answer then */
    const char *services; /* if not NULL: their sub-services of the one asked for, with spaces */
    bool
        by_overlap; /* the last server answers an area with the one mapping that overlaps it most */
};

/* The URIs of a rendered mapping, sorted. */
bool lost_fragments_uris(struct arena *arena, const struct lost_fragments *mapping,
                         const char ***uris, size_t *count);
/* Gives it these URIs in place of its own, and a name that is made from the first. */
bool lost_fragments_divert(struct arena *arena, struct lost_fragments *mapping, const char **uris,
                           size_t count);

/*
 * What the answer for an address rests on, so that those of several servers can be compared. A
 * boundary counts as LOST_BY_BOUNDARY plus its number of elements.
 */
enum lost_evidence {
    LOST_UNSTATED,
    LOST_BY_BOUNDARY,
    LOST_BY_INFERENCE = 100,
    LOST_BY_RANGE = 125,
    LOST_BY_HOUSE = 150,
    LOST_BY_HOUSE_AND_POSTCODE = 200, /* nothing beats it */
};

enum lost_outcome { LOST_ANSWER, LOST_ERROR, LOST_REDIRECT };

/* What a query comes to, apart from whatever belongs to the client that asked. */
struct lost_answer {
    enum lost_outcome outcome;
    struct lost_fragments *mappings; /* findService */
    size_t mapping_count;
    struct str validation; /* a locationValidation element, or empty */
    const char **services; /* the list queries */
    size_t service_count;
    struct str boundary;   /* getServiceBoundary */
    struct str warnings;   /* warnings elements */
    unsigned warning_mask; /* their LOST_BITs */
    struct str path;       /* the via elements that follow the request's own */
    struct str extensions;
    bool
        makeshift; /* as read: it stands in for the sender's failure, and is no news of the place */
    bool guess;    /* as read: makeshift, but made from answers for places nearby */
    int64_t as_of; /* the future time that it is about, or 0 */
    enum lost_evidence evidence;
    struct lost_state state;
    struct lost_exception error; /* of a redirect: its source, message and extensions */
    const char *target;          /* of a redirect: a name or, only when read, a URL */
};

/*
 * Our extension to a redirect or a notFound: where it holds, as lost_write_boundary_of writes it,
 * and until when, unless that is 0.
 */
void lost_write_confinement(struct buf *out, struct str boundary, int64_t expires);
/* Another to a redirect: the URI that takes the calls if its target fails. */
void lost_write_standby(struct buf *out, const char *uri);

/* Another server that may have the address. */
struct lost_alternative {
    const char *server;
    size_t rank; /* if it is to be asked in any case: the elements of its coverage. Otherwise 0 */
};

void lost_write_alternative(struct buf *out, const struct lost_alternative *alternative);
/* A serviceBoundaryReference to a key of the server `name`. */
void lost_write_reference(struct buf *out, const char *name, const uint8_t key[LOST_KEY_SIZE]);
/* The mapping's boundary or a reference to it, as lost_write_response chooses; perhaps nothing. */
void lost_write_boundary_of(struct buf *out, const char *name, const struct lost_request *request,
                            const struct lost_fragments *mapping);
void lost_write_via(struct buf *out, const struct lost_via *via);
void lost_write_warning(struct buf *out, const struct lost_exception *warning);
void lost_write_validation(struct buf *out, const struct civic_address *address,
                           const struct civic_validation *validation);
void lost_write_error(struct buf *out, const struct lost_exception *error);
/*
 * The response to `request`, from the server `name`. A client that wants a reference gets one to
 * `key`; without a key it gets the boundary by value if that is small, and otherwise none.
 */
void lost_write_response(struct buf *out, const char *name, const struct lost_request *request,
                         const struct lost_answer *answer);

/* Another server's response, mended so that whatever is passed on from it is valid. */
struct lost_response {
    enum lost_query query;         /* that an answer responds to */
    struct lost_answer answer;     /* without `mappings`, `boundary` and `path`: see below */
    struct lost_mapping *mappings; /* an unreadable `expires` reads as LOST_NO_CACHE */
    size_t mapping_count;
    struct lost_boundary boundary;
    bool confined; /* a redirect or notFound that holds within `boundary`, which may be empty */
    int64_t within_expires;                /* or 0 */
    const char *standby;                   /* of a redirect, or NULL */
    struct lost_alternative *alternatives; /* of a redirect */
    size_t alternative_count;
    const char *within_key; /* or within the boundary that has this key at the sender */
    bool has_nearest;       /* a redirect from a gap: the target is to be asked about `nearest` */
    struct geo_point nearest;
    struct lost_path path;
    struct lost_exception *warnings;
    size_t warning_count;
    struct civic_validation validation; /* the elements that we know, from either spelling */
    struct str call_extensions;         /* those that identify one call, kept out of `answer` */
    const char *location_used;          /* or NULL */
};

/* `server` is a valid name that stands in for a missing or invalid source. */
bool lost_read_response(struct arena *arena, const struct xml_node *root, const char *server,
                        const struct lost_limits *limits, struct lost_response *response,
                        struct error *error);

/* The 2006 dialect (draft-ietf-ecrit-lost-01), translated at the edge. */
bool lost_2006_is_request(const struct xml_node *root);
bool lost_2006_read_request(struct arena *arena, const struct xml_node *root,
                            const struct lost_limits *limits, struct lost_request *request,
                            struct error *error);
/* Rewrites a response of ours, errors included, in the draft's form. */
void lost_2006_write_response(struct buf *out, struct arena *arena, const struct xml_node *response,
                              int64_t now);

#endif
