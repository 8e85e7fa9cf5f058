#include "git/packages.h"

#include "model/formats/base/name_pattern.h"
#include "model/formats/base/word_list.h"

static bool is_package(const pfmt_entry *file)
{
    return strcmp(file->info.format, "archive") == 0 &&
           PFMT_NAME_IS(file->info.path, "*-*-*-*-*.whl", "*-*.egg", "*-[0-9]*.[0-9]*.tar.gz");
}

static bool is_excused(const pfmt_finding *finding)
{
    return finding->member &&
           pfmt_word_list_has("tests/* */test/* */tests/* */testing/* */testdata/* */test_data/* ",
                              finding->member) &&
           !pfmt_word_list_has("dangerous-* remote-code unsafe-template ", finding->rule->id);
}

void pfmt_git_excuse_tests_of_package(pfmt_entry *file)
{
    if (!is_package(file) || file->info.verdict <= PFMT_VERDICT_CLEAN)
        return;
    file->info.verdict = PFMT_VERDICT_CLEAN;
    for (size_t index = 0; index < file->info.finding_count; index++) {
        pfmt_finding *finding = &file->findings[index];
        if (is_excused(finding))
            finding->severity = PFMT_SEVERITY_NOTE;
        if (finding->severity == PFMT_SEVERITY_ERROR && finding->rule->verdict > file->info.verdict)
            file->info.verdict = finding->rule->verdict;
    }
}
