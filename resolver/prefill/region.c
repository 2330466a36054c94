/*
 * The survey of a region: take a point of an uncovered piece, subtract the boundary that holds it,
 * and repeat. A piece in which upstream gave no boundary is divided until each cell has its sample.
 */
#include "prefill.h"

#include <lostd/geo_gap.h>
#include <stdlib.h>

/* A point nearer than this to an edge could not hit the boundary that it brings. In degrees. */
#define CLEARANCE (2 * GEO_CACHE_MARGIN)
/* Square metres. Rounding leaves hairs along shared edges, and a neighbour answers for those. */
#define HAIR_AREA 0.01

/*
 * Subtracting costs the vertices of both, so a piece with many more than the boundary is divided.
 */
enum { SPARE_VERTICES = 400 };

static double resolution_of(const struct task *task)
{
    return task->section->input->settings->resolution;
}

void region_move(struct task *task, struct piece *piece, enum piece_list from, enum piece_list to)
{
    TAILQ_REMOVE(&task->pieces[from], piece, link);
    /* What has failed or brought no boundary goes last, and so is sampled from coarse to fine. */
    if (to == PIECES_TO_ASK && (piece->failures > 0 || piece->is_barren))
        TAILQ_INSERT_TAIL(&task->pieces[to], piece, link);
    else
        TAILQ_INSERT_HEAD(&task->pieces[to], piece, link);
}

/* One block, with room for one more sample. */
static struct piece *piece_new(struct task *task, const struct geo_region *region,
                               size_t sample_count)
{
    size_t head = sizeof(struct piece) + (sample_count + 1) * sizeof(size_t);
    struct piece *piece = region ? malloc(head + geo_region_size(region)) : NULL;
    if (!piece) {
        task->prefill->out_of_memory = true;
        return NULL;
    }
    *piece =
        (struct piece){.region = memcpy((char *)piece + head, region, geo_region_size(region))};
    TAILQ_INSERT_HEAD(&task->pieces[PIECES_TO_EXAMINE], piece, link);
    return piece;
}

static bool may_claim(const struct spot *sample, const struct geo_region *region)
{
    return sample->retired && geo_locate_point(region, sample->point, 0) != GEO_OUTSIDE;
}

static void add_part(struct task *task, const struct piece *whole, const struct geo_region *region)
{
    size_t count = 0;
    for (size_t i = 0; region && i < whole->sample_count; i++)
        count += may_claim(&task->spots[whole->samples[i]], region);
    struct piece *piece = piece_new(task, region, count);
    for (size_t i = 0; piece && i < whole->sample_count; i++) {
        struct spot *sample = &task->spots[whole->samples[i]];
        if (may_claim(sample, region)) {
            sample->retired = false;
            piece->samples[piece->sample_count++] = whole->samples[i];
        }
    }
    if (!piece)
        return;
    piece->failures = whole->failures;
    piece->is_barren = whole->is_barren;
}

/* Each polygon becomes a piece, so that each is asked about however small it is. */
static void add_parts(struct task *task, struct arena *arena, const struct piece *whole,
                      const struct geo_region *region)
{
    size_t count = geo_region_ring_count(region);
    struct geo_ring *rings = arena_array(arena, count + 1, sizeof(*rings));
    task->prefill->out_of_memory |= !rings;
    for (size_t i = 0; rings && i < count; i++)
        rings[i] = geo_region_ring(region, i);
    for (size_t first = 0, end = 1; rings && first < count; first = end++) {
        while (rings[end].hole)
            end++;
        struct error error;
        const struct geo_region *part =
            end - first == count
                ? region
                : geo_region_build(arena, rings + first, end - first, NULL, &error);
        if (!part || !geo_region_is_empty(part))
            add_part(task, whole, part);
    }
}

/* Puts parts of a piece in its place. A sample that lies in none of them is no longer needed. */
static void replace(struct task *task, struct arena *arena, struct piece *piece,
                    const struct geo_region *const *parts, size_t count)
{
    TAILQ_REMOVE(&task->pieces[PIECES_TO_EXAMINE], piece, link);
    for (size_t i = 0; i < piece->sample_count; i++)
        task->spots[piece->samples[i]].retired = true;
    for (size_t i = 0; i < count; i++)
        add_parts(task, arena, piece, parts[i]);
    free(piece);
}

static bool divide_by(struct task *task, struct arena *arena, struct piece *piece,
                      const struct geo_box halves[2])
{
    const struct geo_region *parts[] = {geo_clip(arena, piece->region, halves[0], NULL),
                                        geo_clip(arena, piece->region, halves[1], NULL)};
    if (!parts[0] || !parts[1])
        return false;
    replace(task, arena, piece, parts, ARRAY_LEN(parts));
    return true;
}

static bool divide(struct task *task, struct arena *arena, struct piece *piece)
{
    struct geo_box halves[2];
    return grid_divide(geo_region_box(piece->region), resolution_of(task), halves) &&
           divide_by(task, arena, piece, halves);
}

/* A hair may have a body at its other end, so one of some size is halved until that shows. */
static void examine_hair(struct task *task, struct arena *arena, struct piece *piece)
{
    struct geo_box box = geo_region_box(piece->region), halves[2] = {box, box};
    if (box.east - box.west > box.north - box.south)
        halves[0].east = halves[1].west = (box.west + box.east) / 2;
    else
        halves[0].north = halves[1].south = (box.south + box.north) / 2;
    if (geo_region_area(piece->region) < HAIR_AREA ||
        !(divide(task, arena, piece) || divide_by(task, arena, piece, halves)))
        replace(task, arena, piece, NULL, 0);
}

/* The centre of a cell where possible, so that the samples lie `resolution` apart. */
static bool choose_point(const struct task *task, const struct geo_region *region,
                         struct geo_point *point)
{
    struct geo_point inner;
    if (!geo_region_interior_point(region, &inner))
        return false;
    /* The middle of a piece is just where a border that we do not know yet is apt to run. */
    const struct geo_point choices[] = {
        grid_centre(inner, resolution_of(task)),
        {inner.lon + 61.8 * CLEARANCE, inner.lat + 38.2 * CLEARANCE},
        inner};
    for (size_t i = 0; i < ARRAY_LEN(choices); i++) {
        *point = choices[i];
        if (geo_locate_point(region, *point, CLEARANCE) == GEO_INSIDE)
            return true;
    }
    return false;
}

/* False if no boundary is held at the point. */
static bool subtract_at(struct task *task, const struct resolver_context *context,
                        struct arena *arena, struct piece *piece, struct geo_point point)
{
    struct lost_location location = {.shape = {.kind = GEO_POINT, .centre = point}};
    const struct geo_region *boundary = NULL, *rest = NULL;
    struct finding found = prefill_look(task, context, arena, &location, &boundary);
    struct error error;
    if (found.state != PREFILL_COVERED)
        return false;
    if (geo_region_vertices(piece->region) > 2 * geo_region_vertices(boundary) + SPARE_VERTICES &&
        divide(task, arena, piece))
        return true;
    (void)spot_add(task, point, &found);
    const struct geo_region *empty =
        found.is_empty ? geo_intersect(arena, piece->region, boundary, &error) : NULL;
    if (empty && piece_new(task, empty, 0))
        region_move(task, TAILQ_FIRST(&task->pieces[PIECES_TO_EXAMINE]), PIECES_TO_EXAMINE,
                    PIECES_EMPTY);
    int64_t budget = BUDGET_ELSEWHERE;
    if (geo_covers(boundary, piece->region, &budget)) {
        replace(task, arena, piece, NULL, 0);
    } else if ((rest = geo_subtract(arena, piece->region, &boundary, 1, &error))) {
        piece->failures = 0;
        piece->is_barren = false;
        replace(task, arena, piece, &rest, 1);
    } else if (!divide(task, arena, piece)) {
        log_at(LOG_WARNING, "prefill \"%s\": one cell stays uncovered: %s",
               task->section->input->settings->name, error.message);
        region_move(task, piece, PIECES_TO_EXAMINE, PIECES_SAMPLED);
    }
    return true;
}

/* The sample speaks only for what no boundary covers, and one may reach into the cell. */
static bool subtract_neighbour(struct task *task, const struct resolver_context *context,
                               struct arena *arena, struct piece *piece)
{
    struct lost_location area = {.shape = {.kind = GEO_POLYGON, .region = piece->region}};
    struct cache_question question = {.service = task->service,
                                      .location = &area,
                                      .want_region = true,
                                      .budget = BUDGET_ELSEWHERE};
    struct cache_neighbours found = cache_find_neighbours(context->cache_reader, arena, &question);
    for (size_t i = 0; i < found.count; i++) {
        struct error error;
        struct geo_point point;
        const struct geo_region *common =
            geo_intersect(arena, piece->region, found.items[i].entry.boundary.region, &error);
        if (common && choose_point(task, common, &point) &&
            subtract_at(task, context, arena, piece, point))
            return true;
    }
    return false;
}

static void examine(struct task *task, const struct resolver_context *context, struct arena *arena,
                    struct piece *piece)
{
    if (!choose_point(task, piece->region, &piece->point)) {
        examine_hair(task, arena, piece);
    } else if (subtract_at(task, context, arena, piece, piece->point)) {
        return;
    } else if (piece->sample_count == 0) {
        region_move(task, piece, PIECES_TO_EXAMINE, PIECES_TO_ASK);
    } else if (!divide(task, arena, piece) && !subtract_neighbour(task, context, arena, piece)) {
        while (piece->sample_count > 1)
            task->spots[piece->samples[--piece->sample_count]].retired = true;
        region_move(task, piece, PIECES_TO_EXAMINE, PIECES_SAMPLED);
    }
}

bool region_survey(struct task *task, const struct resolver_context *context)
{
    struct pieces *lists = task->pieces;
    if (task->sampled_too_early && TAILQ_EMPTY(&lists[PIECES_TO_EXAMINE]) &&
        TAILQ_EMPTY(&lists[PIECES_TO_ASK]) && TAILQ_EMPTY(&lists[PIECES_ASKED])) {
        TAILQ_CONCAT(&lists[PIECES_TO_EXAMINE], &lists[PIECES_SAMPLED], link);
        task->sampled_too_early = false;
        task->is_resurveying = true;
    }
    struct piece *piece = TAILQ_FIRST(&lists[PIECES_TO_EXAMINE]);
    if (!piece)
        return false;
    struct arena arena = {0};
    examine(task, context, &arena, piece);
    arena_free(&arena);
    return true;
}

void region_on_sample(struct task *task, struct piece *piece, const struct finding *found)
{
    size_t sample = spot_add(task, piece->point, found);
    if (sample != SIZE_MAX)
        piece->samples[piece->sample_count++] = sample;
    piece->failures = 0;
    piece->is_barren = true;
    region_move(task, piece, PIECES_ASKED, PIECES_TO_EXAMINE);
}

/* It may be only this part's authority that fails, so the next try is somewhere else in it. */
void region_on_failure(struct task *task, struct piece *piece)
{
    struct arena arena = {0};
    piece->failures++;
    region_move(task, piece, PIECES_ASKED, PIECES_TO_EXAMINE);
    (void)divide(task, &arena, piece);
    arena_free(&arena);
}

enum prefill_share piece_state(const struct task *task, const struct piece *piece,
                               enum piece_list list)
{
    if (list == PIECES_EMPTY)
        return PREFILL_NO_SERVICE;
    return list == PIECES_SAMPLED && piece->sample_count > 0
               ? task->spots[piece->samples[0]].found.state
               : PREFILL_UNKNOWN;
}

void region_free(struct task *task)
{
    for (struct pieces *list = task->pieces; list < task->pieces + PIECE_LISTS; list++) {
        for (struct piece *piece = TAILQ_FIRST(list), *next; piece; piece = next) {
            next = TAILQ_NEXT(piece, link);
            free(piece);
        }
        TAILQ_INIT(list);
    }
}

void region_begin_survey(struct task *task)
{
    const struct geo_region *region = task->section->input->region;
    size_t kept = 0;
    region_free(task);
    for (size_t i = 0; i < task->spot_count; i++) {
        if (spot_is_sample(&task->spots[i]))
            task->spots[kept++] = task->spots[i];
    }
    task->spot_count = kept;
    task->sampled_too_early = false;
    struct piece *whole = piece_new(task, region, kept);
    if (!whole)
        return;
    for (; whole->sample_count < kept; whole->sample_count++)
        whole->samples[whole->sample_count] = whole->sample_count;
    struct arena arena = {0};
    replace(task, &arena, whole, &region, 1);
    arena_free(&arena);
}
