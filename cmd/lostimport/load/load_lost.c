/* LoST <mapping> elements, alone or anywhere in a document. */
#include "loader.h"

static const struct xml_limits LIMITS = {.depth = 64, .attributes = 64, .namespaces = 128};

struct tally {
    size_t mappings;
    bool told_source;
};

static void load_mapping(struct loader *loader, const struct xml_node *node, struct tally *tally)
{
    struct job *job = loader->job;
    struct problems *problems = loader->problems;
    struct lost_mapping mapping;
    struct error error;
    problems->subject.unit = "line";
    problems->subject.number = node->line;
    problems->subject.label = xml_attribute(node, "sourceId");
    problems->subject.region = NULL;
    problems_progress(problems, "reading mappings", ++tally->mappings, 0);
    if (!lost_read_mapping(&job->arena, node, &mapping, &error)) {
        problems_error(problems, "%s", error.message);
        return;
    }
    problems->subject.region = mapping.boundary.region;
    if (mapping.deleted) {
        problems_notice(problems, "skipped: it is a deletion");
        return;
    }
    if (!mapping.boundary.region && mapping.boundary.civic_count == 0) {
        problems_error(problems, "has no serviceBoundary");
        return;
    }
    if (mapping.uri_count > 0 && strcmp(mapping.source, job->name) != 0 && !tally->told_source) {
        problems_notice(problems, "the source %s becomes %s", mapping.source, job->name);
        tally->told_source = true;
    }
    if (mapping.expires != LOST_NO_CACHE && mapping.expires <= job->now)
        problems_warning(problems, "has expired, and will match no query");
    if (mapping.uri_count > 0)
        mapping.server = NULL;
    mapping.source_text = mapping.last_updated_text = mapping.expires_text = NULL;
    mapping.reference_source = mapping.reference_key = NULL;
    if (confine_mapping(loader, &mapping))
        dataset_add(job, loader->dataset, &mapping);
}

static void load_below(struct loader *loader, const struct xml_node *node, struct tally *tally)
{
    if (xml_is(node, NULL, "mapping")) {
        load_mapping(loader, node, tally);
        return;
    }
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child))
        load_below(loader, child, tally);
}

void load_lost(struct loader *loader)
{
    const struct options *options = loader->options;
    struct problems *problems = loader->problems;
    struct error error = {.message = "out of memory"};
    if (options->read.setting_count > 0 || options->read.where || options->read.layer_count > 0) {
        problems_error(problems, "--set, --where and --layer do not apply to XML");
        return;
    }
    xml_init();
    struct xml_parser *parser = xml_parser_new();
    /* Mappings may keep pointers into the tree. */
    const struct xml_node *root =
        parser ? xml_parse(parser, &loader->job->arena, loader->source->bytes, &LIMITS, &error)
               : NULL;
    if (parser)
        xml_parser_free(parser);
    if (!root) {
        problems_error(problems, "%s", error.message);
        return;
    }
    struct subject file = problems->subject;
    struct tally tally = {0};
    load_below(loader, root, &tally);
    problems->subject = file;
    if (tally.mappings == 0 && strcmp(root->ns, LOST_SYNC_NS) != 0)
        problems_error(problems, "is XML with the root <%s>, and holds no LoST <mapping>",
                       root->name);
    loader->layers_read++;
}
