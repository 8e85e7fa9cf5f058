#include "git/checker.h"

pfmt_status pfmt_checker_open(pfmt_checker *checker, pfmt_report *report,
                              const pfmt_check_options *options, const pfmt_runtime *runtime)
{
    *checker = (pfmt_checker){report};
    PFMT_TRY(
        pfmt_options_copy(&checker->options, sizeof checker->options, options, &checker->error));
    PFMT_TRY(pfmt_job_init(&checker->job, runtime, &checker->error));
    PFMT_TRY(pfmt_patience_init(&checker->patience, &checker->error));
    PFMT_TRY(pfmt_repository_open(&checker->repo, checker->options.repository, &checker->error));
    checker->repo.job = &checker->job;
    checker->repo.patience = &checker->patience;
    return PFMT_OK;
}

pfmt_status pfmt_checker_close(pfmt_checker *checker, pfmt_status status, pfmt_error *error)
{
    if (checker->skipped_count > 0)
        pfmt_job_notice(&checker->job,
                        "%zu file%s in Git LFS %s not checked; this server leaves that to CI",
                        checker->skipped_count, pfmt_plural(checker->skipped_count),
                        checker->skipped_count == 1 ? "was" : "were");
    pfmt_name_map_release(&checker->checked_commits);
    pfmt_repository_close(&checker->repo);
    if (status == PFMT_OK && checker->report->out_of_memory)
        return pfmt_fail_memory(error);
    return pfmt_error_pass_on(error, status, &checker->error);
}
