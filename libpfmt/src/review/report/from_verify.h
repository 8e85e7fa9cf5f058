/* The entry that verifying one .pdm gives, wherever the file lies. */
#ifndef PFMT_REVIEW_REPORT_FROM_VERIFY_H
#define PFMT_REVIEW_REPORT_FROM_VERIFY_H

#include "core/base/error.h"

#include <pfmt/report.h>

typedef pfmt_status pfmt_reader_opener(pfmt_reader **out, void *context, const char *name,
                                       pfmt_error *error);

/* Does nothing if the name falls to another shard. A failure to open becomes the entry's error. */
PFMT_MUST_CHECK pfmt_status pfmt_report_verify_with(pfmt_report *report, const char *name,
                                                    pfmt_reader_opener *open, void *context,
                                                    pfmt_error *error);

/* pfmt_report_add_verification, for a path. */
PFMT_MUST_CHECK pfmt_status pfmt_report_verify_path(pfmt_report *report,
                                                    const pfmt_open_options *options,
                                                    pfmt_error *error);

#endif
