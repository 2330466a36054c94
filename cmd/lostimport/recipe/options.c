/* Parsing and checking the command line. */
#include "options.h"

#include <lostd/lost.h>

#include <getopt.h>
#include <lostd/address.h>
#include <stdlib.h>
#include <strings.h>

enum { DEFAULT_THRESHOLD = 10 };

enum {
    OPTION_SET = 256,
    OPTION_LAYER,
    OPTION_WHERE,
    OPTION_SRS,
    OPTION_ENCODING,
    OPTION_DATE_ORDER,
    OPTION_LANGUAGE,
    OPTION_DATASET,
    OPTION_JOIN,
    OPTION_JOIN_ON,
    OPTION_COMPLETE,
    OPTION_WITHIN,
    OPTION_CIVIC,
    OPTION_MAX_STRANDED, /* the last that a recipe may hold */
    OPTION_RECIPE,
    OPTION_NO_RECIPE,
    OPTION_TO,
    OPTION_THRESHOLD,
    OPTION_FORMAT,
    OPTION_ACTION, /* plus an enum action */
};

static const struct option OPTIONS[] = {
    {"config", required_argument, NULL, 'c'},
    {"set", required_argument, NULL, OPTION_SET},
    {"layer", required_argument, NULL, OPTION_LAYER},
    {"where", required_argument, NULL, OPTION_WHERE},
    {"srs", required_argument, NULL, OPTION_SRS},
    {"encoding", required_argument, NULL, OPTION_ENCODING},
    {"date-order", required_argument, NULL, OPTION_DATE_ORDER},
    {"language", required_argument, NULL, OPTION_LANGUAGE},
    {"dataset", required_argument, NULL, OPTION_DATASET},
    {"join", required_argument, NULL, OPTION_JOIN},
    {"join-on", required_argument, NULL, OPTION_JOIN_ON},
    {"complete", required_argument, NULL, OPTION_COMPLETE},
    {"within", required_argument, NULL, OPTION_WITHIN},
    {"civic", required_argument, NULL, OPTION_CIVIC},
    {"max-stranded", required_argument, NULL, OPTION_MAX_STRANDED},
    {"recipe", required_argument, NULL, OPTION_RECIPE},
    {"no-recipe", no_argument, NULL, OPTION_NO_RECIPE},
    {"suggest", no_argument, NULL, OPTION_ACTION + ACTION_SUGGEST},
    {"dry-run", no_argument, NULL, 'n'},
    {"force", no_argument, NULL, 'f'},
    {"quiet", no_argument, NULL, 'q'},
    {"threshold", required_argument, NULL, OPTION_THRESHOLD},
    {"format", required_argument, NULL, OPTION_FORMAT},
    {"output", required_argument, NULL, 'o'},
    {"check", no_argument, NULL, OPTION_ACTION + ACTION_CHECK},
    {"list", no_argument, NULL, OPTION_ACTION + ACTION_LIST},
    {"remove", no_argument, NULL, OPTION_ACTION + ACTION_REMOVE},
    {"revert", no_argument, NULL, OPTION_ACTION + ACTION_REVERT},
    {"to", required_argument, NULL, OPTION_TO},
    {"export", no_argument, NULL, OPTION_ACTION + ACTION_EXPORT},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

void options_write_help(FILE *stream)
{
    (void)fputs(
        "Usage: lostimport -c FILE [OPTION]... DATA...     load files, each as a dataset\n"
        "       lostimport -c FILE [OPTION]... NAME.recipe   load the dataset NAME from its "
        "source\n"
        "       lostimport -c FILE --check [DATA]...       find gaps, overlaps and mistakes\n"
        "       lostimport --suggest DATA                  write a first recipe\n"
        "       lostimport -c FILE --list\n"
        "       lostimport -c FILE --export DATASET\n"
        "       lostimport -c FILE --revert DATASET [--to N]\n"
        "       lostimport -c FILE --remove DATASET...\n"
        "\n"
        "Reads Shapefile (zipped too), GeoPackage, File Geodatabase, GeoJSON, TopoJSON, KML,\n"
        "GML, CSV, xlsx and LoST XML. The options of DATA may stand in a recipe beside it,\n"
        "which has its name and ends in .recipe.\n"
        "\n"
        "  -c, --config FILE         lostd's configuration\n"
        "      --set FIELD=TEMPLATE  fill a field; {column} stands for a column's value\n"
        "      --layer NAME          read only this layer or sheet\n"
        "      --where CONDITION     read only the rows that meet an SQL condition\n"
        "      --srs SYSTEM          the coordinate system, such as EPSG:2272\n"
        "      --encoding NAME       the code page, such as windows-1250\n"
        "      --date-order dmy|mdy  how to read 01/02/2024\n"
        "      --language TAG        the language of DsplayName (en)\n"
        "      --dataset NAME        in place of the file's name\n"
        "      --join TABLE          add the columns of a table, such as one of URIs\n"
        "      --join-on KEY[=KEY]   the column of DATA, and of TABLE, to join them by\n"
        "      --complete ELEMENT    vouch that each such place is listed whole\n"
        "      --within FILE         refuse what lies outside this GeoJSON area\n"
        "      --civic LIMIT         refuse what lacks these elements\n"
        "      --to N                go back to after this entry of the history\n"
        "      --recipe FILE         read this recipe, and not the one beside DATA\n"
        "      --no-recipe           read none\n"
        "      --max-stranded N      refuse if more than N addresses lose their route\n"
        "  -n, --dry-run             print what would be added, changed and removed\n"
        "  -f, --force               allow removing most of a dataset, or leaving no route\n"
        "  -q, --quiet               print only warnings and errors\n"
        "      --threshold M2        the largest gap, overlap or change of area to ignore (10)\n"
        "      --format FORMAT       text or geojson; for --export, geojson or xml\n"
        "  -o, --output FILE         where to write; for an import, every problem and change\n"
        "  -h, --help    -V, --version\n"
        "\n"
        "Examples:\n"
        "  lostimport -c lostd.conf county.gpkg\n"
        "  lostimport -c lostd.conf --set ServiceURN=urn:service:sos \\\n"
        "      --set 'ServiceURI=sip:psap@{id}.example' districts.zip\n"
        "  lostimport --check -o problems.geojson county.gpkg\n",
        stream);
}

static bool take_choice(const char *text, const char *const *choices, int count, int *choice)
{
    for (*choice = 0; *choice < count; (*choice)++)
        if (choices[*choice] && strcasecmp(text, choices[*choice]) == 0)
            return true;
    return false;
}

static bool take_count(const char *text, uint64_t *count)
{
    *count = strtoull(text, NULL, 10);
    return *text && text[strspn(text, "0123456789")] == '\0' && *count != NO_LIMIT;
}

static bool take_value(struct arena *arena, int option, const char *value, struct options *options,
                       struct error *error)
{
    static const char *const orders[] = {NULL, "dmy", "mdy"};
    static const char *const formats[] = {"text", "geojson", "xml"};
    int choice;
    switch (option) {
    case OPTION_SET: {
        struct setting *setting =
            ARENA_PUSH(arena, options->read.settings, options->read.setting_count);
        return !setting || setting_parse(arena, value, setting, error) ||
               error_prefix(error, "--set %s", value);
    }
    case OPTION_LAYER: {
        const char **layer = ARENA_PUSH(arena, options->read.layers, options->read.layer_count);
        if (layer)
            *layer = value;
        return true;
    }
    case OPTION_ENCODING:
        options->read.encoding = value;
        return text_knows_encoding(value) ||
               error_set(error, "--encoding %s is unknown; iconv -l lists the names", value);
    case OPTION_LANGUAGE:
        options->language = value;
        return lost_language_is_valid(value) ||
               error_set(error, "--language %s is not a language tag such as de or fr-CA", value);
    case OPTION_DATE_ORDER:
        if (!take_choice(value, orders, ARRAY_LEN(orders), &choice))
            return error_set(error, "--date-order is dmy or mdy, not %s", value);
        options->date_order = (enum date_order)choice;
        return true;
    case OPTION_COMPLETE: {
        struct meaning meaning;
        bool ok = field_named(value, &meaning) && meaning.field < CIVIC_PC &&
                  (CIVIC_BIT(meaning.field) & ADDRESS_WHOLE_ELEMENTS);
        options->complete |= ok ? CIVIC_BIT(meaning.field) : 0;
        return ok || error_set(error, "--complete is one of A2, A3, A4, A5 and PCN, not %s", value);
    }
    case OPTION_CIVIC: {
        struct civic_address *limit = ARENA_PUSH(arena, options->civics, options->civic_count);
        return !limit || civic_parse_text(arena, value, limit, error) ||
               error_prefix(error, "--civic");
    }
    case OPTION_TO:
        return take_count(value, &options->to) ||
               error_set(error, "--to is a number from lostctl history, not %s", value);
    case OPTION_MAX_STRANDED:
        return take_count(value, &options->max_stranded) ||
               error_set(error, "--max-stranded is a number of addresses, in digits only, not %s",
                         value);
    case OPTION_FORMAT:
        if (!take_choice(value, formats, ARRAY_LEN(formats), &choice))
            return error_set(error, "--format is text, geojson or xml, not %s", value);
        options->format = (enum format)choice;
        return true;
    default:
        return (geo_parse_number(str_from(value), &options->threshold) &&
                options->threshold >= 0) ||
               error_set(error, "--threshold is a number of square metres, not %s", value);
    }
}

static bool take_option(struct arena *arena, int option, const char *value, struct options *options,
                        struct error *error)
{
    const struct {
        int option;
        const char **text;
        bool *flag;
    } plain[] = {
        {'c', &options->config},
        {'o', &options->output},
        {OPTION_WHERE, &options->read.where},
        {OPTION_DATASET, &options->dataset},
        {OPTION_SRS, &options->srs},
        {OPTION_JOIN, &options->join},
        {OPTION_JOIN_ON, &options->join_on},
        {OPTION_RECIPE, &options->recipe},
        {OPTION_WITHIN, &options->within},
        {OPTION_NO_RECIPE, .flag = &options->no_recipe},
        {'n', .flag = &options->dry_run},
        {'f', .flag = &options->force},
        {'q', .flag = &options->quiet},
    };
    for (size_t i = 0; i < ARRAY_LEN(plain); i++) {
        if (plain[i].option != option)
            continue;
        if (plain[i].flag)
            *plain[i].flag = true;
        else if (*plain[i].text)
            return error_set(error, "\"%s\" and \"%s\" are given for one option", *plain[i].text,
                             value);
        else
            *plain[i].text = value;
        return true;
    }
    if (option < OPTION_ACTION)
        return take_value(arena, option, value, options, error);
    if (options->action != ACTION_IMPORT)
        return error_set(
            error, "give only one of --check, --suggest, --list, --remove, --revert and --export");
    options->action = (enum action)(option - OPTION_ACTION);
    return true;
}

bool options_take_named(struct arena *arena, struct str name, const char *value,
                        struct options *options, struct error *error)
{
    struct meaning meaning;
    struct buf known = {0};
    for (const struct option *option = OPTIONS; option->name; option++) {
        if (option->val < OPTION_SET || option->val > OPTION_MAX_STRANDED)
            continue;
        if (field_names_equal(name, str_from(option->name))) {
            buf_free(&known);
            return take_option(arena, option->val, value, options, error);
        }
        buf_printf(&known, "%s%s", known.len ? ", " : "", option->name);
    }
    const char *text = arena_str(arena, name).data;
    if (field_named(text, &meaning))
        error_set(error, "%s is a field: write set %s = %s", text, text, value);
    else
        error_set(error, "%s is not among the options of a recipe: %s, source", text,
                  buf_str(&known).data);
    buf_free(&known);
    return false;
}

static bool names_other_format(const char *ending)
{
    static const char *const endings[] = {".csv", ".dbf",      ".fgb", ".gdb", ".gml",  ".gpkg",
                                          ".gz",  ".kml",      ".kmz", ".ods", ".shp",  ".sqlite",
                                          ".tab", ".topojson", ".tsv", ".xls", ".xlsx", ".zip"};
    for (size_t i = 0; ending && i < ARRAY_LEN(endings); i++)
        if (strcasecmp(ending, endings[i]) == 0)
            return true;
    return false;
}

static bool settle_format(struct options *options, bool given, struct error *error)
{
    bool exporting = options->action == ACTION_EXPORT;
    bool importing = options_change_store(options);
    if (options->action == ACTION_LIST || options->action == ACTION_SUGGEST)
        return (!given && (!options->output || options->action == ACTION_SUGGEST)) ||
               error_set(error, "%s does not go with --list or --suggest",
                         given ? "--format" : "--output");
    if (importing && (options->output ? strcmp(options->output, "-") == 0 : given))
        return error_set(error, "an import lists its changes in a file: name one with --output");
    const char *ending = options->output ? strrchr(options->output, '.') : NULL;
    if (names_other_format(ending) ||
        (!exporting && !given && ending && strcasecmp(ending, ".xml") == 0))
        return error_set(error,
                         "%s files are not written: name a .geojson file, which ogr2ogr "
                         "and QGIS can convert",
                         ending);
    if (!given && exporting)
        options->format = ending && strcasecmp(ending, ".xml") == 0 ? FORMAT_XML : FORMAT_GEOJSON;
    else if (!given && ending && strcasestr(ending, "json"))
        options->format = FORMAT_GEOJSON;
    if (options->format == (exporting ? FORMAT_TEXT : FORMAT_XML))
        return error_set(error, "%s",
                         exporting ? "--export writes geojson or xml"
                                   : "--check and an import write text or geojson");
    return true;
}

static bool check_arguments(const struct options *options, struct error *error)
{
    size_t count = options->argument_count;
    if (options->action == ACTION_SUGGEST)
        return count == 1 || error_set(error, "--suggest takes one file");
    if (options->recipe && options->no_recipe)
        return error_set(error, "give --recipe or --no-recipe, not both");
    if (!options->config && !(options->action == ACTION_CHECK && count > 0))
        return error_set(error, "name lostd's configuration with -c FILE");
    if (options->action == ACTION_IMPORT && count == 0)
        return error_set(error, "name the files to import");
    if (options->action == ACTION_LIST && count > 0)
        return error_set(error, "--list takes no argument");
    if (options->action == ACTION_EXPORT && count != 1)
        return error_set(error, "--export takes the name of one dataset");
    if (options->action == ACTION_REVERT ? count != 1 : options->to != NO_LIMIT)
        return error_set(error, "write --revert DATASET, with --to N for an earlier version");
    if (options->action == ACTION_REMOVE && count == 0)
        return error_set(error, "name the datasets to remove");
    return true;
}

bool options_parse(struct arena *arena, int argc, char **argv, struct options *options,
                   struct error *error)
{
    *options =
        (struct options){.threshold = DEFAULT_THRESHOLD, .max_stranded = NO_LIMIT, .to = NO_LIMIT};
    bool has_format = false;
    for (int option; (option = getopt_long(argc, argv, ":c:o:nfqhV", OPTIONS, NULL)) != -1;) {
        if (option == 'h' || option == 'V') {
            options->action = option == 'h' ? ACTION_HELP : ACTION_VERSION;
            return true;
        }
        if (option == ':')
            return error_set(error, "%s needs a value", argv[optind - 1]);
        if (option == '?' && optopt > ' ' && optopt < OPTION_SET)
            return error_set(error, "unknown option -%c", optopt);
        if (option == '?')
            return error_set(error, "unknown option %s", argv[optind - 1]);
        has_format |= option == OPTION_FORMAT;
        if (!take_option(arena, option, optarg, options, error))
            return false;
    }
    options->arguments = argv + optind;
    options->argument_count = (size_t)(argc - optind);
    if (arena->failed)
        return error_set(error, "out of memory");
    return settle_format(options, has_format, error) && check_arguments(options, error);
}
