/*
 * The parts of the defence, one at a time, for the evaluation. The product cannot load a file
 * without its signature, so this reaches into the library. It is never installed. FILE must not be
 * compressed, because the attacks aim at weights where they lie in the file.
 *
 * After `rig POLICY FILE` comes one of:
 *
 *   describe                        the manifest, and where things lie
 *   load OUT [code] [signature]     the payload that a loader with these parts accepts
 *   recode PAYLOAD OUT              the file with another payload, in valid codewords
 *   run PAYLOAD IMAGES MODE SEED    the executor's answers, with that payload loaded
 *   guard PAYLOAD IMAGES MODE SEED  the same under the guard, which that payload's weights strike
 *
 * Each prints JSON. A refusal is a result; any other failure ends the program.
 */
#include "core/base/memory.h"
#include "core/container/frame.h"
#include "core/container/parity.h"
#include "core/container/reader_state.h"
#include "model/infer/classifier.h"

#include <stdio.h>

#define STRIKE_PERIOD 100

static pfmt_error error;

static void check(pfmt_status status)
{
    if (status == PFMT_OK)
        return;
    fprintf(stderr, "%s\n", error.message);
    _Exit(EXIT_FAILURE);
}

static json_t *describe_tensor(const pfmt_stored_tensor *stored)
{
    const pfmt_tensor *tensor = &stored->info.tensor;
    const pfmt_view view = pfmt_tensor_view(tensor);
    return json_pack("{s:I, s:[I, I, I]}", "offset", (json_int_t)stored->extent.offset, "view",
                     (json_int_t)view.rows, (json_int_t)view.columns, (json_int_t)view.taps);
}

static json_t *describe(const pfmt_reader *reader)
{
    const pfmt_manifest *manifest = &reader->manifest;
    const pfmt_layout *layout = &manifest->layout;
    json_t *places = json_array();
    for (size_t index = 0; index < manifest->contents.tensor_count; index++)
        json_array_append_new(places, describe_tensor(&manifest->contents.tensors[index]));
    return json_pack("{s:O, s:o, s:I, s:I, s:I}", "manifest", manifest->json, "places", places,
                     "payload_offset", (json_int_t)layout->data.offset, "checks_offset",
                     (json_int_t)layout->checks[0].offset, "stripes",
                     (json_int_t)layout->interleaver.stripe_count);
}

/* Each row is asked for by itself, so that decoding goes on past a stripe that is lost. */
static void decode_rows(pfmt_patch *patch, pfmt_extent rows, pfmt_job *job)
{
    pfmt_extent *ranges = pfmt_allocate(rows.size, sizeof *ranges);
    bool has_grown;
    if (!ranges)
        abort();
    for (uint64_t row = 0; row < rows.size; row++)
        ranges[row] = (pfmt_extent){rows.offset + row, 1};
    check(
        pfmt_patch_decode(&has_grown, patch, (pfmt_patch_request){ranges, rows.size}, job, &error));
    free(ranges);
}

/* The paper's loader: it takes whatever decodes. */
static bool decode(pfmt_reader *reader, uint8_t *payload)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    const pfmt_block block = {reader->copies,
                              1,
                              &layout->interleaver,
                              layout->data.offset,
                              {layout->checks[0].offset, layout->checks[1].offset}};
    pfmt_patch *patch = &reader->mender.patch;
    bool is_valid = true;
    for (uint64_t group = 0; group < layout->interleaver.group_count; group++) {
        check(pfmt_patch_start(patch, &block, group, &error));
        const pfmt_extent rows = {patch->group.first_row, patch->group.data_rows};
        const pfmt_extent bytes = pfmt_layout_group(layout, group);
        decode_rows(patch, rows, &reader->job);
        check(pfmt_patch_apply(patch, bytes, payload + bytes.offset, &error));
        is_valid &= pfmt_patch_is_consistent(patch, rows);
    }
    return is_valid;
}

static bool has_word(char **words, const char *word)
{
    while (*words && strcmp(*words, word) != 0)
        words++;
    return *words != NULL;
}

/* With both parts, this is the product's own way to the payload. */
static json_t *load(pfmt_reader *reader, const char *path, char **parts)
{
    const pfmt_extent data = reader->manifest.layout.data;
    const bool has_code = has_word(parts, "code");
    bool is_accepted = true;
    uint8_t *payload;
    check(pfmt_input_load(&payload, &reader->input, data, &error));
    if (has_word(parts, "signature")) {
        const pfmt_status status =
            pfmt_payload_read(pfmt_trusted(reader), (pfmt_extent){0, data.size}, payload, &error);
        if (status != PFMT_ERR_TAMPERED && status != PFMT_ERR_UNREPAIRABLE)
            check(status);
        is_accepted = status == PFMT_OK && (has_code || !pfmt_reader_damage(reader).found);
    } else if (has_code) {
        is_accepted = decode(reader, payload);
    }
    check(pfmt_write_file(path, (pfmt_bytes){payload, data.size}, PFMT_MODE_FILE, PFMT_REPLACE_OWN,
                          &error));
    free(payload);
    return json_pack("{s:b}", "accepted", is_accepted);
}

/* Makes the reader find another payload in its file. Returns that payload. */
static const uint8_t *replace_payload(pfmt_reader *reader, const char *path)
{
    static uint8_t *file;
    const pfmt_layout *layout = &reader->manifest.layout;
    pfmt_input payload;
    check(pfmt_input_load(&file, &reader->input, (pfmt_extent){0, layout->size}, &error));
    check(pfmt_input_open(&payload, path, &error));
    check(pfmt_input_read(&payload, (pfmt_extent){0, layout->data.size}, file + layout->data.offset,
                          &error));
    pfmt_input_close(&payload);
    reader->copies->file =
        pfmt_input_of_memory((pfmt_bytes){file, layout->size}, reader->input.path);
    return file + layout->data.offset;
}

/* The signature was checked when the file was opened, and is not checked again. */
static void accept_payload(pfmt_reader *reader, const char *path)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    const uint8_t *payload = replace_payload(reader, path);
    for (uint64_t chunk = 0; chunk < layout->data_chunks; chunk++) {
        const pfmt_extent place = pfmt_layout_stored(layout, chunk);
        check(pfmt_sha256_bytes(&reader->envelope.digests[chunk],
                                (pfmt_bytes){payload + place.offset, place.size}, &error));
    }
}

static json_t *recode(pfmt_reader *reader, const char *payload, const char *path)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    pfmt_output output;
    check(pfmt_output_create(&output, path, PFMT_MODE_FILE, PFMT_REPLACE_OWN, &error));
    check(pfmt_output_write(&output, layout->data, replace_payload(reader, payload), &error));
    check(pfmt_parity_write(&output, layout, &reader->job, &error));
    check(pfmt_frame_write(&output, layout, &reader->envelope, &reader->job, &error));
    check(pfmt_output_commit(&output, &error));
    pfmt_output_close(&output);
    return json_object();
}

static pfmt_classifier *open_classifier(pfmt_reader *reader, const char *mode, const char *seed)
{
    const pfmt_ari_options options = {sizeof options,
                                      strcmp(mode, "full") == 0       ? PFMT_ARI_FULL
                                      : strcmp(mode, "screened") == 0 ? PFMT_ARI_SCREENED
                                                                      : PFMT_ARI_OFF,
                                      .seed = strtoull(seed, NULL, 10), .has_seed = true};
    pfmt_classifier *classifier;
    check(pfmt_classifier_open(&classifier, reader, &options, &error));
    return classifier;
}

/* Both programs come from one graph, so their buffers correspond. */
static void overwrite_weights(const pfmt_program *victim, const pfmt_program *changed)
{
    const pfmt_buffer *from = changed->buffers;
    for (const pfmt_buffer *to = victim->buffers; to; to = to->next, from = from->next)
        if (to->is_constant && to->data)
            memcpy(to->data, from->data, to->count * sizeof(float));
}

/* If `changed` is given, its weights replace the classifier's before every STRIKE_PERIOD-th image.
 */
static json_t *classify(pfmt_classifier *classifier, const char *images,
                        const pfmt_classifier *changed)
{
    pfmt_samples *samples;
    json_t *rows = json_array();
    check(pfmt_samples_open(&samples, images, NULL, &error));
    for (size_t index = 0; index < pfmt_samples_count(samples); index++) {
        const pfmt_prediction *made;
        if (changed && index % STRIKE_PERIOD == 0)
            overwrite_weights(&classifier->program, &changed->program);
        check(pfmt_classify(&made, classifier, samples, index, &error));
        json_array_append_new(
            rows, json_pack("{s:i, s:f, s:b, s:i, s:i}", "answer", (int)made->answer, "margin",
                            made->margin, "voted", made->path == PFMT_PATH_VOTED, "repaired_rows",
                            (int)made->repaired_rows, "reloads", (int)made->reloads));
    }
    pfmt_samples_free(samples);
    pfmt_classifier_free(classifier);
    return rows;
}

static json_t *run(pfmt_reader *reader, char **words)
{
    accept_payload(reader, words[0]);
    return classify(open_classifier(reader, words[2], words[3]), words[1], NULL);
}

/* The guarded classifier has a reader of its own, which knows only the true payload. */
static json_t *run_guarded(pfmt_reader *reader, const pfmt_policy *policy, char **words)
{
    pfmt_reader *honest;
    check(pfmt_reader_open(&honest, reader->input.path, policy, &reader->job.runtime, &error));
    pfmt_classifier *guarded = open_classifier(honest, words[2], words[3]);
    check(pfmt_classifier_guard(guarded, &error));
    accept_payload(reader, words[0]);
    pfmt_classifier *changed = open_classifier(reader, words[2], words[3]);
    json_t *rows = classify(guarded, words[1], changed);
    pfmt_classifier_free(changed);
    pfmt_reader_free(honest);
    return rows;
}

static json_t *dispatch(pfmt_reader *reader, const pfmt_policy *policy, const char *verb,
                        char **words, int count)
{
    if (strcmp(verb, "describe") == 0)
        return describe(reader);
    if (strcmp(verb, "load") == 0 && count >= 1)
        return load(reader, words[0], words + 1);
    if (strcmp(verb, "recode") == 0 && count == 2)
        return recode(reader, words[0], words[1]);
    if (strcmp(verb, "run") == 0 && count == 4)
        return run(reader, words);
    if (strcmp(verb, "guard") == 0 && count == 4)
        return run_guarded(reader, policy, words);
    return NULL;
}

int main(int count, char **words)
{
    const pfmt_runtime one_thread = {sizeof one_thread, .threads = 1};
    pfmt_policy *policy;
    pfmt_reader *reader;
    if (count < 4)
        return EXIT_FAILURE;
    check(pfmt_policy_load(&policy, words[1], &error));
    check(pfmt_reader_open(&reader, words[2], policy, &one_thread, &error));
    json_t *result = dispatch(reader, policy, words[3], words + 4, count - 4);
    const bool is_printed = result && json_dumpf(result, stdout, JSON_COMPACT) == 0;
    json_decref(result);
    pfmt_reader_free(reader);
    pfmt_policy_free(policy);
    return is_printed ? EXIT_SUCCESS : EXIT_FAILURE;
}
