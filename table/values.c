/* Fills in templates, cleans each value, and refuses those that a spreadsheet has wrecked. */
#include "values.h"

#include "cells.h"

#include <ctype.h>
#include <lostd/civic_spelling.h>

static const char *expand(struct arena *arena, const struct binding *binding, const struct row *row,
                          const struct piece **empty)
{
    struct buf text = {0};
    for (size_t i = 0; i < binding->setting->piece_count; i++) {
        const struct piece *piece = &binding->setting->pieces[i];
        const char *value =
            piece->is_column ? cell_clean(arena, row->values[binding->columns[i]]) : NULL;
        if (piece->is_column && (!value || cell_damage(value)))
            *empty = piece;
        buf_add_str(&text, piece->is_column ? str_from(value) : piece->text);
    }
    return buf_move(&text, arena).data;
}

static bool is_number_field(int field)
{
    return field == CIVIC_HNO || field == CIVIC_PC || field == FIELD_NUMBER ||
           field == FIELD_FROM || field == FIELD_TO;
}

static bool is_house_field(int field)
{
    return field == CIVIC_HNO || field == CIVIC_HNS || field == CIVIC_UNIT ||
           field == CIVIC_UNIT_VALUE || field == CIVIC_FLR || field == CIVIC_ROOM;
}

static bool read_binding(struct arena *arena, const struct binding *binding, const struct row *row,
                         struct values *values, struct problems *problems)
{
    int field = binding->meaning.field;
    const struct piece *empty = NULL;
    const char *value = binding->constant  ? binding->constant
                        : binding->setting ? expand(arena, binding, row, &empty)
                                           : row->values[binding->column];
    value = *value ? cell_clean(arena, value) : NULL;
    if (!value)
        return true;
    /* A URI with a piece left out may still be well-formed. */
    if (empty && (field == FIELD_ID || (field >= FIELD_URN && field <= FIELD_SERVER)))
        return problems_error(problems, "--set %s: %.*s has no usable value%s",
                              binding->setting->text, (int)empty->text.len, empty->text.data,
                              !problems->subject.layer ? "" : " (choose layers with --layer)");
    const char *damage = cell_damage(value);
    /* These three are checked by whoever uses them. */
    if (damage && field != FIELD_LONGITUDE && field != FIELD_LATITUDE && field != FIELD_ALIAS)
        return problems_error(problems, "%s: \"%s\" is %s", binding->name, value, damage);
    if (is_house_field(field) && cell_is_date(value))
        return problems_error(problems,
                              "%s: \"%s\" is what a spreadsheet makes of a number such as 1-2: "
                              "format the column as text, and enter it again",
                              binding->name, value);
    if (is_number_field(field)) {
        const char *whole = cell_whole(arena, value, field != CIVIC_PC);
        if (!whole)
            return problems_error(
                problems, "%s: \"%s\" may have decimals or thousands: write only its digits",
                binding->name, value);
        value = whole;
    }
    if (field == FIELD_URI || field == FIELD_NAME) {
        struct extra *extra = ARENA_PUSH(arena, values->extras, values->extra_count);
        if (extra)
            *extra = (struct extra){binding, value};
    }
    const char **slot = &values->of[binding->meaning.side][field];
    if (binding->meaning.variant[0])
        return true;
    if (*slot && strcmp(*slot, value) != 0)
        return problems_error(problems, "two columns give %s, as \"%s\" and as \"%s\"",
                              field_name(field), *slot, value);
    *slot = value;
    return true;
}

bool values_read(struct arena *arena, const struct schema *schema, const struct row *row,
                 struct values *values, struct problems *problems)
{
    bool ok = true;
    *values = (struct values){0};
    for (size_t i = 0; i < schema->count; i++) {
        ok &= read_binding(arena, &schema->bindings[i], row, values, problems);
        if (values->of[SIDE_BOTH][FIELD_ID])
            problems->subject.label = problems->subject.id = values->of[SIDE_BOTH][FIELD_ID];
    }
    return ok;
}

bool values_civic(struct arena *arena, const struct values *values, enum side side,
                  const char *elements[CIVIC_KNOWN], struct problems *problems)
{
    for (int i = 0; i < CIVIC_KNOWN; i++)
        elements[i] = values->of[side][i] ? values->of[side][i] : values->of[SIDE_BOTH][i];
    const char *country = civic_country_code(elements[CIVIC_COUNTRY]);
    if (country && (!isalpha((unsigned char)country[0]) || !isalpha((unsigned char)country[1]) ||
                    country[2] != '\0'))
        return problems_error(
            problems, "country: \"%s\" is not a code of two or three letters, such as US", country);
    if (country && (islower((unsigned char)country[0]) || islower((unsigned char)country[1])))
        elements[CIVIC_COUNTRY] = arena_printf(arena, "%c%c", toupper((unsigned char)country[0]),
                                               toupper((unsigned char)country[1]));
    /* Registers write 00-000 for a postcode that they do not know. */
    if (elements[CIVIC_PC] && !elements[CIVIC_PC][strspn(elements[CIVIC_PC], "0- ")])
        elements[CIVIC_PC] = NULL;
    const char *postcode = elements[CIVIC_PC];
    if (!postcode)
        return true;
    const char *restored = cell_restore_postcode(arena, country, postcode);
    elements[CIVIC_PC] = restored ? restored : postcode;
    return true;
}

bool values_position(const struct values *values, double position[2], struct problems *problems)
{
    for (int i = 0; i < 2; i++) {
        const char *text = values->of[SIDE_BOTH][FIELD_LONGITUDE + i];
        if (!text || !cell_coordinate(text, &position[i]))
            return problems_error(problems, "%s: \"%s\" is not a decimal number",
                                  field_name(FIELD_LONGITUDE + i), text ? text : "");
    }
    return position[0] != 0 || position[1] != 0 ||
           problems_error(problems, "lies at 0, 0, which stands for a missing position");
}
