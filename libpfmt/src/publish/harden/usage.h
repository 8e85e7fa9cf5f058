/* The manifest's inference settings: the graph, the image preprocessing and the labels. */
#ifndef PFMT_PUBLISH_HARDEN_USAGE_H
#define PFMT_PUBLISH_HARDEN_USAGE_H

#include "core/container/manifest.h"
#include "model/graph/graph.h"
#include "model/source/source.h"

#include <pfmt/harden.h>

/*
 * Adds the inference settings to the manifest, if the graph takes images. `options` override the
 * source's configs.
 */
PFMT_MUST_CHECK pfmt_status pfmt_usage_describe(pfmt_manifest *manifest, const pfmt_graph *graph,
                                                const pfmt_source *source,
                                                const pfmt_image_options *options, pfmt_job *job,
                                                pfmt_error *error);

#endif
