/*
 * Choosing among held boundaries as the tree would. A guide sends an area to the authority whose
 * region overlaps it most. That one takes the closest service that it has there at all, and of
 * that service the boundary with the greatest overlap.
 */
#include "guess.h"

#include <math.h>
#include <stdlib.h>

/* As at an authority: overlaps that differ by less than this share are equal. */
#define NEAR_TIE 1e-6

struct authority {
    const struct guess *best;
    /* Summed apart, since a substitute and a parent's entry may be the same boundary. */
    double shares[2];
};

static struct str source_of(const struct guess *guess)
{
    const struct str attribute = STR(" source=\"");
    struct str identity = guess->held->entry.answer.mappings[0].identity;
    const char *start = memmem(identity.data, identity.len, attribute.data, attribute.len);
    if (!start)
        return identity;
    start += attribute.len;
    return (struct str){start, strcspn(start, "\"")};
}

/* Replicas have several names for one source, and one server may hold several sources. */
static bool same_authority(const struct guess *a, const struct guess *b)
{
    const char *answered = a->held->entry.answered;
    return (*answered && strcmp(answered, b->held->entry.answered) == 0) ||
           str_equal(source_of(a), source_of(b));
}

static bool is_near_tie(double a, double b)
{
    return fabs(a - b) <= NEAR_TIE * fmax(a, b);
}

static bool beats(const struct guess *a, const struct guess *b)
{
    if (!is_near_tie(a->held->share, b->held->share))
        return a->held->share > b->held->share;
    if (a->substituted != b->substituted)
        return a->substituted;
    if (a->held->area != b->held->area)
        return a->held->area < b->held->area;
    return a->held->entry.stored > b->held->entry.stored;
}

static void count_for(struct authority *authority, const struct guess *guess)
{
    authority->shares[guess->substituted] += guess->held->share;
    if (!authority->best || beats(guess, authority->best))
        authority->best = guess;
}

/* The mappings of a server that also leads to a rival compete with that rival one by one. */
static double weight_of(struct arena *arena, const struct authority *authority,
                        const struct authority *all, size_t count)
{
    const char *via = arena_printf(arena, "\"%s\"", authority->best->held->entry.answered);
    for (size_t i = 0; via && i < count; i++) {
        struct str path = all[i].best->held->entry.answer.path;
        if (&all[i] != authority && path.len > 0 && memmem(path.data, path.len, via, strlen(via)))
            return authority->best->held->share;
    }
    return fmax(authority->shares[0], authority->shares[1]);
}

struct contest {
    struct authority *authorities;
    size_t count;
    const struct authority *winner;
};

static struct authority *authority_of(const struct contest *contest, const struct guess *guess)
{
    for (size_t i = 0; i < contest->count; i++) {
        if (same_authority(contest->authorities[i].best, guess))
            return &contest->authorities[i];
    }
    return NULL;
}

/* Among guesses of one rank. An authority that has lost the area for a parent takes no part. */
static struct contest compete(struct arena *arena, const struct guess *guesses, size_t count,
                              const struct contest *parent)
{
    struct contest contest = {0};
    for (const struct guess *guess = guesses; guess < guesses + count; guess++) {
        const struct authority *before = authority_of(parent, guess);
        if (before && before != parent->winner)
            continue;
        struct authority *authority = authority_of(&contest, guess);
        if (authority || (authority = ARENA_PUSH(arena, contest.authorities, contest.count)))
            count_for(authority, guess);
    }
    double most = 0;
    for (size_t i = 0; i < contest.count; i++) {
        const struct authority *authority = &contest.authorities[i];
        double weight = weight_of(arena, authority, contest.authorities, contest.count);
        if (!contest.winner ||
            (is_near_tie(weight, most) ? beats(authority->best, contest.winner->best)
                                       : weight > most)) {
            contest.winner = authority;
            most = weight;
        }
    }
    return contest;
}

static int broadest_first(const void *left, const void *right)
{
    const struct guess *a = left, *b = right;
    return (a->rank < b->rank) - (a->rank > b->rank);
}

const struct guess *guess_choose(struct arena *arena, struct guess *guesses, size_t count)
{
    struct contest broadest = {0};
    const struct guess *choice = NULL;
    if (count > 1)
        qsort(guesses, count, sizeof(*guesses), broadest_first);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && guesses[end].rank == guesses[first].rank)
            end++;
        struct contest contest = compete(arena, guesses + first, end - first, &broadest);
        if (first == 0)
            broadest = contest;
        if (contest.winner)
            choice = contest.winner->best;
    }
    return arena->failed ? NULL : choice;
}
