#include "command.h"

#include <inttypes.h>
#include <string.h>

#define COLUMNS 5 /* before the verdict */

/* A longer text moves the rest of its own line, and not the whole table. */
#define MAX_WIDTH 80

typedef struct {
    const char *cells[COLUMNS];
    char release[24], approvals[64];
} table_line;

static void fill_line(table_line *line, const pfmt_catalog_entry *entry)
{
    *line = (table_line){{entry->reference, entry->name ? entry->name : "-", line->release,
                          entry->signer_name ? entry->signer_name
                          : entry->key_id    ? entry->key_id
                                             : "-",
                          line->approvals},
                         "-",
                         "-"};
    if (entry->release)
        snprintf(line->release, sizeof line->release, "%" PRIu64, entry->release);
    if (entry->attestation_count > entry->approval_count)
        snprintf(line->approvals, sizeof line->approvals, "%zu (+%zu not counted)",
                 entry->approval_count, entry->attestation_count - entry->approval_count);
    else if (entry->has_attestations)
        snprintf(line->approvals, sizeof line->approvals, "%zu", entry->approval_count);
    else if (entry->id)
        strcpy(line->approvals, "not read");
}

static int count_characters(const char *text)
{
    int count = 0;
    for (; *text && count < MAX_WIDTH; text++)
        count += (*text & 0xC0) != 0x80;
    return count;
}

static void widen(int *widths, const table_line *line)
{
    for (size_t column = 0; column < COLUMNS; column++) {
        const int width = count_characters(line->cells[column]);
        widths[column] = width > widths[column] ? width : widths[column];
    }
}

static void print_cells(const table_line *line, const int *widths)
{
    for (size_t column = 0; column < COLUMNS; column++) {
        pfmt_text_write(stdout, line->cells[column]);
        printf("%*s", widths[column] - count_characters(line->cells[column]) + 2, "");
    }
}

static void print_table(const pfmt_catalog *catalog)
{
    static const table_line heading = {{"REFERENCE", "NAME", "RELEASE", "SIGNER", "APPROVALS"}};
    const pfmt_catalog_entry *entry;
    table_line line;
    int widths[COLUMNS] = {0};
    widen(widths, &heading);
    for (size_t index = 0; (entry = pfmt_catalog_entry_at(catalog, index)); index++) {
        fill_line(&line, entry);
        widen(widths, &line);
    }
    print_cells(&heading, widths);
    puts("VERDICT");
    for (size_t index = 0; (entry = pfmt_catalog_entry_at(catalog, index)); index++) {
        fill_line(&line, entry);
        print_cells(&line, widths);
        text_write_coloured(stdout,
                            !entry->error ? COLOUR_GREEN
                            : entry->id   ? COLOUR_RED
                                          : COLOUR_YELLOW,
                            entry->verdict);
        putchar('\n');
    }
}

static json_t *count_json(bool is_known, uint64_t count)
{
    return is_known ? json_integer((json_int_t)count) : json_null();
}

static json_t *entry_json(const pfmt_catalog_entry *entry)
{
    json_t *whole = entry->description ? json_loads(entry->description, 0, NULL) : NULL;
    json_t *model = entry->description ? json_incref(json_object_get(whole, "model")) : json_null();
    json_decref(whole);
    return json_pack(
        "{s:o, s:s?, s:o, s:o, s:o, s:s?, s:o, s:o, s:s, s:o, s:o}", "reference",
        text_json(entry->reference), "digest", entry->digest, "name", text_json(entry->name),
        "release", count_json(entry->release, entry->release), "signer",
        text_json(entry->signer_name), "key_id", entry->key_id, "approvals",
        count_json(entry->has_attestations, entry->approval_count), "attestation_count",
        count_json(entry->has_attestations, entry->attestation_count), "verdict", entry->verdict,
        "reason", text_json(entry->error ? entry->error->message : NULL), "model", model);
}

static void show(session *run, const pfmt_catalog *catalog)
{
    json_t *list = json_array();
    const pfmt_catalog_entry *entry;
    size_t count = 0, accepted = 0;
    progress_clear(&run->bar);
    if (session_is_talkative(run) && pfmt_catalog_entry_at(catalog, 0))
        print_table(catalog);
    for (; (entry = pfmt_catalog_entry_at(catalog, count)); count++) {
        accepted += !entry->error;
        if (session_option(run, OPTION_JSON))
            session_append(run, list, entry_json(entry));
        /* A verdict on an entry is no failure of the listing, but the lack of one is. */
        if (entry->error && outcome_of(entry->error->status) == EXIT_TROUBLE) {
            session_show_error(run, entry->error);
            session_note_outcome(run, EXIT_TROUBLE);
        }
    }
    if (count == 0)
        session_say(run, "there are no models");
    else
        session_say(run,
                    "your policy accepts %zu of %zu, by the signed metadata; the weights were not "
                    "read",
                    accepted, count);
    session_merge(run, run->result, json_pack("{s:o}", "models", list));
}

static pfmt_status list(session *run)
{
    const pfmt_remote_options options = session_remote_options(run);
    pfmt_catalog *catalog;
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    TRY(pfmt_catalog_read(&catalog, run->line.operand_count ? run->line.operands[0] : ".",
                          run->policy, &options, &run->runtime, &run->error));
    show(run, catalog);
    pfmt_catalog_free(catalog);
    return PFMT_OK;
}

const command ls_command = {
    .name = "ls",
    .synopsis = "[REF | FOLDER]",
    .summary = "list the models in a place, with your policy's verdict on each",
    .details =
        "Lists the models in HOST/NAME, oci:FOLDER, s3://BUCKET[/PREFIX], hf://ORG/NAME or a\n"
        "folder (default: the current one). It reads the signed metadata and the attestations,\n"
        "and no weights, so only `pfmt verify` tells whether a model is intact.\n"
        "A refused model is listed like any other; `pfmt inspect` or --json tells the reason.",
    .examples = "  pfmt ls registry.example/team/detector\n"
                "  pfmt ls s3://models/prod/ --policy production.json --json",
    .options = TRANSFER_OPTIONS | POLICY_OPTIONS,
    .most_operands = 1,
    .run = list,
};
