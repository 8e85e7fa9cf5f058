/* What the commands that write a .pdm share. */
#ifndef PFMT_TOOL_WRITING_H
#define PFMT_TOOL_WRITING_H

#include "session.h"

/* Reads the WRITER_OPTIONS, loads the key, and gives the path of the source. */
PFMT_MUST_CHECK pfmt_status writing_prepare(session *run, pfmt_write_options *options,
                                            const char **source);

/* Opens the file that was written, and says what it holds. */
PFMT_MUST_CHECK pfmt_status writing_report(session *run, const char *path);

#endif
