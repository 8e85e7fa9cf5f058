/* One run of a check: the repository, the caller's options, and the report that it fills. */
#ifndef PFMT_GIT_CHECKER_H
#define PFMT_GIT_CHECKER_H

#include "core/base/job.h"
#include "core/base/name_map.h"
#include "git/repository.h"
#include "review/report/report.h"

#include <pfmt/git.h>

/* It must not move while it is open. */
typedef struct {
    pfmt_report *report;
    pfmt_check_options options;
    pfmt_job job;
    pfmt_patience patience;
    pfmt_repository repo;
    pfmt_error error;
    bool skips_absent_lfs; /* the server's setting pfmt.skipLfs */
    size_t skipped_count;
    pfmt_name_map checked_commits; /* each with the policy that it was checked under */
} pfmt_checker;

PFMT_MUST_CHECK pfmt_status pfmt_checker_open(pfmt_checker *checker, pfmt_report *report,
                                              const pfmt_check_options *options,
                                              const pfmt_runtime *runtime);

/* Call this even if opening has failed. It passes `status` through, and copies the error out. */
PFMT_MUST_CHECK pfmt_status pfmt_checker_close(pfmt_checker *checker, pfmt_status status,
                                               pfmt_error *error);

#endif
