#include "support/auditing.h"

#include <archive.h>
#include <archive_entry.h>

static const char *details;

static const char *summarize(const pfmt_audit *run, const pfmt_file_report *report)
{
    const char *summary = pfmt_verdict_name(report->verdict);
    const pfmt_finding *found;
    for (size_t index = 0; (found = pfmt_audit_finding(run, index)); index++) {
        assert_true(*found->message && *found->next_step);
        if (found->severity != PFMT_SEVERITY_NOTE)
            summary = text_of("%s %s", summary, found->rule->id);
        details =
            text_of("%s%s|%s|%lld|%s\n", details, found->member ? found->member : "",
                    found->tensor ? found->tensor : "", (long long)found->element, found->message);
    }
    return summary;
}

const char *audit(const char *path)
{
    const pfmt_audit_options options = {sizeof options, here.policy, .histograms = true};
    const pfmt_file_report *report;
    const char *all = "";
    pfmt_audit *run;
    details = "";
    assert_ok(pfmt_audit_new(&run, &options, &here.runtime, &here.error));
    assert_ok(pfmt_audit_add(run, path, &here.error));
    for (size_t index = 0; pfmt_audit_path(run, index); index++) {
        assert_ok(pfmt_audit_examine(&report, run, index, NULL, &here.error));
        const char *summary = summarize(run, report);
        if (strcmp(summary, "skipped") != 0)
            all = text_of("%s%s%s", all, *all ? "; " : "", summary);
    }
    pfmt_audit_free(run);
    return all;
}

const char *audit_details(void)
{
    return details;
}

/* A name such as "inner=outer" stores the file "outer" as "inner". */
void write_archive(const char *path, const char *kind, const char *const *names)
{
    struct archive *archive = archive_write_new();
    if (*kind == 't')
        archive_write_set_format_pax_restricted(archive);
    else
        archive_write_set_format_zip(archive);
    if (strcmp(kind, "zip") == 0)
        archive_write_set_options(archive, "compression=store");
    if (strcmp(kind, "tgz") == 0)
        archive_write_add_filter_gzip(archive);
    assert_int_equal(archive_write_open_filename(archive, path), ARCHIVE_OK);
    for (; *names; names++) {
        const char *equals = strchr(*names, '=');
        const content file = read_file(equals ? equals + 1 : *names);
        struct archive_entry *entry = archive_entry_new();
        archive_entry_set_pathname(entry, text_of("%.*s", (int)strcspn(*names, "="), *names));
        archive_entry_set_mode(entry, AE_IFREG | 0644);
        archive_entry_set_size(entry, (la_int64_t)file.size);
        assert_int_equal(archive_write_header(archive, entry), ARCHIVE_OK);
        assert_int_equal(archive_write_data(archive, file.data, file.size), file.size);
        archive_entry_free(entry);
    }
    assert_int_equal(archive_write_free(archive), ARCHIVE_OK);
}
