/* For the targets that read XML: checks on what we write, and mutations that keep tags paired. */
#include "fuzz.h"

#include "tests/unit/proto/same_tree.h"

#include <libxml/parser.h>
#include <libxml/relaxng.h>
#include <xxhash.h>

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed);

const struct lost_limits fuzz_limits = {{64, 64, 128}, 10000, 32};
const struct lost_limits fuzz_wide_limits = {{128, 128, 512}, 10000, 128};

static struct xml_parser *parser(void)
{
    static struct xml_parser *reused;
    if (!reused) {
        xml_init();
        reused = xml_parser_new();
    }
    return reused;
}

/*
 * Asking libxml2 costs several times all the rest. So a long run asks about one text in
 * $LOSTD_FUZZ_SAMPLE, and at its end about every input that it has kept.
 */
static bool is_sampled(struct str text)
{
    const char *one_in = getenv("LOSTD_FUZZ_SAMPLE");
    return !one_in || XXH3_64bits(text.data, text.len) % strtoul(one_in, NULL, 10) == 0;
}

const struct xml_node *fuzz_parse(struct arena *arena, struct str text)
{
    require(!is_sampled(text) || judge_plain(parser(), text, &fuzz_limits.xml) != PLAIN_DIFFERS,
            "a plain document reads as in libxml2", NULL);
    struct error error = {0};
    const struct xml_node *root = xml_parse(parser(), arena, text, &fuzz_limits.xml, &error);
    require(root || error.message[0], "a refusal names its cause", NULL);
    return root;
}

const struct xml_node *fuzz_parse_output(struct arena *arena, const struct buf *output)
{
    struct error error;
    const struct xml_node *root =
        xml_parse(parser(), arena, buf_str(output), &fuzz_wide_limits.xml, &error);
    require(root, root ? "" : error.message, output->data);
    require(!strpbrk(output->data, "\r\n"), "output is one line", output->data);
    return root;
}

static xmlRelaxNG *schema(void)
{
    static xmlRelaxNG *loaded;
    const char *path = getenv("LOSTD_FUZZ_SCHEMA");
    if (!loaded && path) {
        xmlRelaxNGParserCtxt *context = xmlRelaxNGNewParserCtxt(path);
        loaded = xmlRelaxNGParse(context);
        xmlRelaxNGFreeParserCtxt(context);
        require(loaded, "the schema loads", path);
    }
    return loaded;
}

const struct xml_node *fuzz_parse_valid(struct arena *arena, const struct buf *output)
{
    const struct xml_node *root = fuzz_parse_output(arena, output);
    /* libxml2 refuses the brackets of sip:psap@[::1], which xsd:anyURI allows. */
    if (!schema() || !is_sampled(buf_str(output)) || strpbrk(output->data, "[]"))
        return root;
    xmlDoc *document = xmlReadMemory(output->data, (int)output->len, NULL, NULL,
                                     XML_PARSE_NONET | XML_PARSE_NOERROR | XML_PARSE_NOWARNING);
    xmlRelaxNGValidCtxt *context = xmlRelaxNGNewValidCtxt(schema());
    require(document && xmlRelaxNGValidateDoc(context, document) == 0, "output is valid",
            output->data);
    xmlRelaxNGFreeValidCtxt(context);
    xmlFreeDoc(document);
    return root;
}

struct span {
    size_t start, end;
};

/* The text or attribute value that starts next after `at`. */
static struct span value_from(const uint8_t *data, size_t size, size_t at)
{
    while (at + 1 < size && !(data[at] == '>' && data[at + 1] != '<') &&
           !(data[at] == '"' && at > 0 && data[at - 1] == '='))
        at++;
    struct span span = {at + 1, at + 1};
    while (span.end < size && data[span.end] != '<' && data[span.end] != '"')
        span.end++;
    return span;
}

/* The element that starts next after `at`; empty if there is none. */
static struct span element_from(const uint8_t *data, size_t size, size_t at)
{
    while (at + 1 < size && (data[at] != '<' || data[at + 1] == '/' || data[at + 1] == '?'))
        at++;
    int depth = 0;
    for (size_t i = at; i + 1 < size; i++) {
        if (data[i] == '<')
            depth += data[i + 1] == '/' ? -1 : 1;
        else if (data[i] == '/' && data[i + 1] == '>')
            depth--;
        if (data[i + 1] == '>' && depth == 0)
            return (struct span){at, i + 2};
    }
    return (struct span){at, at};
}

/* libxml2 is not instrumented, so blind mutations would seldom get past it. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    unsigned choice = (unsigned)rand_r(&seed) % 10;
    if (size < 16 || choice < 2)
        return LLVMFuzzerMutate(data, size, max_size);
    size_t here = (size_t)rand_r(&seed) % size;
    size_t there = (size_t)rand_r(&seed) % size;
    struct span to = choice < 7 ? value_from(data, size, here) : element_from(data, size, here);
    struct span from = choice < 6    ? to
                       : choice == 6 ? value_from(data, size, there)
                                     : element_from(data, size, there);
    if (choice == 7)
        to.end = to.start; /* insert */
    if (choice == 8)
        from.end = from.start; /* delete */
    uint8_t piece[2048];
    size_t len = from.end - from.start;
    if (len > sizeof(piece) - 32)
        return LLVMFuzzerMutate(data, size, max_size);
    memcpy(piece, data + from.start, len);
    if (choice < 6)
        len = LLVMFuzzerMutate(piece, len, len + 32);
    size_t total = size - (to.end - to.start) + len;
    if (total > max_size)
        return LLVMFuzzerMutate(data, size, max_size);
    memmove(data + to.start + len, data + to.end, size - to.end);
    memcpy(data + to.start, piece, len);
    return total;
}
