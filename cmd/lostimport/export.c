/* Writes records as LoST XML, and records and addresses as GeoJSON with NENA's field names. */
#include "export.h"

#include "cmd/lostimport/load/catalog.h"

#include <inttypes.h>
#include <math.h>
#include <strings.h>

struct exporter {
    struct job *job;
    FILE *out;
    struct buf text;
    struct arena arena;
    uint64_t features;
    bool has_property;
};

static void flush(struct exporter *exporter)
{
    exporter->job->arena.failed |= exporter->text.failed;
    (void)fputs(buf_str(&exporter->text).data, exporter->out);
    buf_clear(&exporter->text);
}

static void begin_feature(struct exporter *exporter)
{
    buf_puts(&exporter->text, exporter->features++ > 0 ? ",\n" : "\n");
    buf_puts(&exporter->text, "{\"type\":\"Feature\",\"properties\":{");
    exporter->has_property = false;
    problems_progress(&exporter->job->problems, "exporting", exporter->features, 0);
}

static void add_key(struct exporter *exporter, int field, const char *suffix)
{
    buf_printf(&exporter->text, "%s\"%s%s%s\":", exporter->has_property ? "," : "",
               field_name(field), suffix ? "_" : "", suffix ? suffix : "");
    exporter->has_property = true;
}

static void add_text(struct exporter *exporter, int field, const char *suffix, const char *value)
{
    if (!value || !*value)
        return;
    add_key(exporter, field, suffix);
    buf_add_json(&exporter->text, value);
}

static void add_time(struct exporter *exporter, int field, int64_t time)
{
    if (time == 0 || time == LOST_NO_EXPIRATION)
        return;
    add_key(exporter, field, NULL);
    buf_putc(&exporter->text, '"');
    lost_write_time(&exporter->text, time);
    buf_putc(&exporter->text, '"');
}

static void begin_mapping(struct exporter *exporter, const struct lost_mapping *mapping)
{
    begin_feature(exporter);
    add_text(exporter, FIELD_ID, NULL, mapping->source_id);
    add_text(exporter, FIELD_URN, NULL, mapping->service);
    for (size_t i = 0; i < mapping->uri_count; i++)
        add_text(exporter, FIELD_URI, i > 0 ? arena_printf(&exporter->arena, "%zu", i + 1) : NULL,
                 mapping->uris[i]);
    add_text(exporter, FIELD_SERVER, NULL, mapping->uri_count == 0 ? mapping->server : NULL);
    add_text(exporter, FIELD_NUMBER, NULL, mapping->number);
    add_text(exporter, FIELD_LANGUAGE, NULL, mapping->name_count ? mapping->names[0].lang : NULL);
    for (size_t i = 0; i < mapping->name_count; i++)
        if (i == 0 || field_is_language(mapping->names[i].lang))
            add_text(exporter, FIELD_NAME, i > 0 ? mapping->names[i].lang : NULL,
                     mapping->names[i].text);
    add_time(exporter, FIELD_UPDATED, mapping->last_updated);
    add_time(exporter, FIELD_EFFECTIVE, mapping->effective);
    add_time(exporter, FIELD_EXPIRE, mapping->expires);
}

/* Only a record that came from XML can fail this. */
static bool fits_geojson(const struct lost_mapping *mapping)
{
    for (size_t i = 0; i < mapping->name_count; i++)
        if (!field_is_language(mapping->names[i].lang) ||
            (i > 1 && strcasecmp(mapping->names[i].lang, mapping->names[i - 1].lang) == 0))
            return false;
    for (size_t i = 0; i < mapping->boundary.civic_count; i++) {
        const struct civic_address *civic = &mapping->boundary.civics[i];
        for (size_t k = 0; k < civic->count; k++)
            if (civic->fields[k].element == CIVIC_OTHER || !*civic->fields[k].value ||
                civic->fields[k].lang || civic->lang)
                return false;
    }
    return mapping->extensions.len == 0;
}

/* A record with several boundaries is several features, which an import joins again. */
static void write_features(struct exporter *exporter, const struct lost_mapping *mapping)
{
    if (!fits_geojson(mapping))
        problems_error(&exporter->job->problems,
                       "the record %s has parts that GeoJSON cannot hold: use --format xml",
                       mapping->source_id);
    if (mapping->boundary.region) {
        begin_mapping(exporter, mapping);
        buf_puts(&exporter->text, "},\"geometry\":");
        geo_region_write_geojson(&exporter->text, mapping->boundary.region, 0);
        buf_putc(&exporter->text, '}');
    }
    for (size_t i = 0; i < mapping->boundary.civic_count; i++) {
        const struct civic_address *civic = &mapping->boundary.civics[i];
        begin_mapping(exporter, mapping);
        for (size_t k = 0; k < civic->count; k++)
            if (civic->fields[k].element != CIVIC_OTHER)
                add_text(exporter, (int)civic->fields[k].element, NULL, civic->fields[k].value);
        buf_puts(&exporter->text, "},\"geometry\":null}");
    }
}

static bool write_record(void *context, const struct store_record *record)
{
    struct exporter *exporter = context;
    struct lost_mapping mapping;
    if (record->kind == STORE_TOMBSTONE)
        return true;
    if (!store_record_mapping(&exporter->arena, record, &mapping))
        return problems_error(&exporter->job->problems, "cannot read the record %s",
                              record->source_id);
    if (exporter->job->options->format == FORMAT_XML) {
        lost_write_mapping(&exporter->text, &mapping);
        buf_putc(&exporter->text, '\n');
    } else {
        write_features(exporter, &mapping);
    }
    flush(exporter);
    exporter->job->arena.failed |= exporter->arena.failed;
    arena_reset(&exporter->arena);
    return true;
}

static void write_positions(struct buf *out, const struct address *address)
{
    for (size_t i = 0; i < address->point_count; i++) {
        if (isnan(address->points[i].lon)) {
            buf_puts(out, "],[");
            continue;
        }
        buf_puts(out, i > 0 && !isnan(address->points[i - 1].lon) ? ",[" : "[");
        geo_write_number(out, address->points[i].lon);
        buf_putc(out, ',');
        geo_write_number(out, address->points[i].lat);
        buf_putc(out, ']');
    }
}

/* Each side of a road is a feature of its own. */
static void write_address(void *context, const struct address *address)
{
    static const char *const parities[] = {"Z", "O", "E", "B"};
    struct exporter *exporter = context;
    struct buf *out = &exporter->text;
    bool road = address->kind != ADDRESS_POINT;
    const char *side = address->kind == ADDRESS_LEFT ? "L" : "R";
    begin_feature(exporter);
    add_text(exporter, FIELD_ID, NULL, address->id);
    for (int i = 0; i < CIVIC_KNOWN; i++)
        add_text(exporter, i, NULL, address->values[i]);
    add_time(exporter, FIELD_EFFECTIVE, address->effective);
    add_time(exporter, FIELD_EXPIRE, address->expires);
    if (road) {
        add_key(exporter, FIELD_FROM, side);
        buf_printf(out, "%" PRIu32, address->from);
        add_key(exporter, FIELD_TO, side);
        buf_printf(out, "%" PRIu32, address->to);
        add_text(exporter, FIELD_PARITY, side, parities[address->parity]);
        add_text(exporter, FIELD_VALID, side, address->validates ? "Y" : "N");
    } else if (!address->values[CIVIC_HNO]) {
        add_key(exporter, CIVIC_HNO, NULL); /* marks the layer as one of addresses */
        buf_puts(out, "null");
    }
    buf_printf(out, "},\"geometry\":{\"type\":\"%s\",\"coordinates\":%s",
               road ? "MultiLineString" : "Point", road ? "[[" : "");
    write_positions(out, address);
    buf_puts(out, road ? "]]}}" : "}}");
    flush(exporter);
}

static void write_alias(void *context, const struct address_alias *alias)
{
    struct exporter *exporter = context;
    begin_feature(exporter);
    add_text(exporter, FIELD_ALIAS, NULL, alias->alias);
    add_text(exporter, FIELD_ID, NULL, alias->road);
    for (int i = 0; i < CIVIC_KNOWN; i++)
        add_text(exporter, i, NULL, alias->values[i]);
    add_time(exporter, FIELD_EFFECTIVE, alias->effective);
    add_time(exporter, FIELD_EXPIRE, alias->expires);
    buf_puts(&exporter->text, "},\"geometry\":null}");
    flush(exporter);
}

static void write_whole_place(void *context, const struct address_whole_place *place)
{
    struct exporter *exporter = context;
    begin_feature(exporter);
    add_text(exporter, FIELD_COMPLETE, NULL, "Y");
    for (int i = 0; i < CIVIC_KNOWN; i++)
        add_text(exporter, i, NULL, place->values[i]);
    add_time(exporter, FIELD_EFFECTIVE, place->effective);
    add_time(exporter, FIELD_EXPIRE, place->expires);
    buf_puts(&exporter->text, place->outline ? "},\"geometry\":" : "},\"geometry\":null");
    if (place->outline)
        geo_region_write_geojson(&exporter->text, place->outline, 0);
    buf_putc(&exporter->text, '}');
    flush(exporter);
}

static void write_dataset(struct exporter *exporter, struct store_reader *reader, const char *name)
{
    struct problems *problems = &exporter->job->problems;
    struct address_counts addresses = address_count(reader, name);
    bool xml = exporter->job->options->format == FORMAT_XML;
    struct error error;
    if (xml && addresses.points + addresses.sides + addresses.aliases > 0) {
        problems_error(problems, "%s holds addresses, which LoST XML cannot: use --format geojson",
                       name);
        return;
    }
    buf_puts(&exporter->text, xml ? "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"
                                    "<getMappingsResponse xmlns=\"" LOST_SYNC_NS "\">\n"
                                  : "{\"type\":\"FeatureCollection\",\"features\":[");
    store_each_in_dataset(reader, name, write_record, exporter);
    if (!address_each(reader, name, write_address, exporter, &error) ||
        !address_each_alias(reader, name, write_alias, exporter, &error) ||
        !address_each_whole_place(reader, name, write_whole_place, exporter, &error))
        problems_error(problems, "%s", error.message);
    buf_puts(&exporter->text, xml ? "</getMappingsResponse>\n" : "\n]}\n");
    flush(exporter);
}

void export_run(struct job *job, FILE *out)
{
    const char *name = job->options->arguments[0];
    struct catalog catalog = {0};
    struct exporter exporter = {job, out};
    job->problems.terminal &= out != stdout;
    if (catalog_open(&catalog, job) && catalog_require(&catalog, job, name))
        write_dataset(&exporter, catalog.reader, name);
    catalog_end_read(&catalog, job);
    catalog_close(&catalog);
    buf_free(&exporter.text);
    arena_free(&exporter.arena);
}
