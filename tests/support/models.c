#include "support/models.h"

#include "core/tensor/floats.h"
#include "model/formats/arrays/safetensors.h"
#include "model/source/source.h"

#include <math.h>

model *model_new(void)
{
    return room(sizeof(model));
}

static void *add_floats(model *self, const char *name, pfmt_dtype dtype, const char *shape,
                        float middle, float radius)
{
    assert_true(self->count < MAX_MODEL_TENSORS);
    pfmt_tensor *tensor = &self->tensors[self->count];
    *tensor = (pfmt_tensor){name, dtype};
    for (char *end; *shape; shape = end)
        tensor->shape[tensor->rank++] = strtoull(shape, &end, 10);
    assert_ok(pfmt_tensor_measure(tensor, &here.error));

    void *values = self->values[self->count++] = random_bytes(tensor->size);
    if (pfmt_dtype_is_weight(dtype)) {
        const pfmt_tensor_kernels kernels = pfmt_tensor_kernels_for(PFMT_CPU_PORTABLE);
        float *wide = room(tensor->count * sizeof *wide);
        for (size_t index = 0; index < tensor->count; index++)
            wide[index] = middle + radius * random_float();
        pfmt_floats_narrow(values, wide, dtype, tensor->count, &kernels);
    }
    return values;
}

void *model_add(model *self, const char *name, pfmt_dtype dtype, const char *shape)
{
    return add_floats(self, name, dtype, shape, 0, 1);
}

size_t model_find(const model *self, const char *name)
{
    for (size_t index = 0; index < self->count; index++)
        if (strcmp(self->tensors[index].name, name) == 0)
            return index;
    fail_msg("there is no tensor \"%s\"", name);
    return 0;
}

const float *model_floats(const model *self, size_t index)
{
    const pfmt_tensor_kernels kernels = pfmt_tensor_kernels_for(PFMT_CPU_PORTABLE);
    const pfmt_tensor *tensor = &self->tensors[index];
    return pfmt_floats_widen(room(tensor->count * sizeof(float)), self->values[index],
                             tensor->dtype, tensor->count, &kernels);
}

void model_save(const model *self, const char *path)
{
    pfmt_output output;
    uint64_t offsets[MAX_MODEL_TENSORS] = {0};
    assert_ok(pfmt_output_create(&output, path, PFMT_MODE_FILE, PFMT_REPLACE_OWN, &here.error));
    pfmt_arena arena = {0};
    pfmt_bytes header;
    assert_ok(pfmt_safetensors_plan(&header, offsets, self->tensors, self->count, NULL, &arena,
                                    &here.error));
    assert_ok(pfmt_output_write(&output, (pfmt_extent){0, header.size}, header.data, &here.error));
    pfmt_arena_release(&arena);
    for (size_t index = 0; index < self->count; index++)
        assert_ok(pfmt_output_write(&output,
                                    (pfmt_extent){offsets[index], self->tensors[index].size},
                                    self->values[index], &here.error));
    assert_ok(pfmt_output_commit(&output, &here.error));
    pfmt_output_close(&output);
}

model *model_load(const char *path)
{
    pfmt_model whole;
    pfmt_source source;
    model *self = model_new();
    assert_ok(pfmt_model_open(&whole, path, (pfmt_model_choice){0}, &here.job, &here.error));
    assert_ok(pfmt_model_require_networks(&whole, &here.error));
    assert_ok(pfmt_source_open(&source, &whole, whole.parts->file, PFMT_TAKE_STATE_DICT, &here.job,
                               &here.error));
    const pfmt_checkpoint checkpoint = source.checkpoint;
    assert_true(checkpoint.count <= MAX_MODEL_TENSORS);
    for (; self->count < checkpoint.count; self->count++) {
        pfmt_tensor *tensor = &self->tensors[self->count];
        *tensor = checkpoint.tensors[self->count];
        tensor->name = text_of("%s", tensor->name);
        self->values[self->count] = room(tensor->size);
        assert_ok(pfmt_place_read(checkpoint.locations[self->count].place,
                                  (pfmt_extent){0, tensor->size}, self->values[self->count],
                                  &here.error));
    }
    pfmt_source_close(&source);
    pfmt_model_close(&whole);
    return self;
}

model *model_unpack(const char *path, const pfmt_key *canonical)
{
    assert_ok(unpack(path, "unpacked", canonical));
    model *self = model_load("unpacked/model.safetensors");
    assert_int_equal(remove("unpacked/model.safetensors"), 0);
    remove("unpacked/config.json");
    assert_int_equal(remove("unpacked"), 0);
    return self;
}

bool model_equal(const model *left, const model *right)
{
    bool equal = left->count == right->count;
    for (size_t index = 0; equal && index < left->count; index++) {
        const size_t twin = model_find(right, left->tensors[index].name);
        const pfmt_tensor *one = &left->tensors[index], *other = &right->tensors[twin];
        equal = one->dtype == other->dtype && one->rank == other->rank &&
                memcmp(one->shape, other->shape, one->rank * sizeof *one->shape) == 0 &&
                memcmp(left->values[index], right->values[twin], one->size) == 0;
    }
    return equal;
}

typedef struct {
    model *model;
    pfmt_dtype dtype;
    const char *module;
} network;

/* A convolution, scaled to keep its outputs near 1, and its batch norm. */
static void add_layer(const network *net, const char *convolution, const char *norm, int outputs,
                      int inputs, int kernel)
{
    static const char *const roles[] = {"weight", "bias", "running_mean", "running_var"};
    add_floats(net->model, text_of("%s%s.weight", net->module, convolution), net->dtype,
               text_of("%d %d %d %d", outputs, inputs, kernel, kernel), 0,
               2 / sqrtf((float)(inputs * kernel * kernel)));
    for (int role = 0; role < 4; role++)
        add_floats(net->model, text_of("%s%s.%s", net->module, norm, roles[role]), net->dtype,
                   text_of("%d", outputs), role == 0 || role == 3 ? 1 : 0, 0.5F);
    model_add(net->model, text_of("%s%s.num_batches_tracked", net->module, norm), PFMT_I64, "");
}

static void add_block(const network *net, resnet_kind kind, int outputs, int inputs)
{
    if (kind == BOTTLENECKS || kind == GROUPED_BOTTLENECKS) {
        add_layer(net, "conv1", "bn1", 6, inputs, 1);
        add_layer(net, "conv2", "bn2", 6, kind == BOTTLENECKS ? 6 : 2, 3);
        add_layer(net, "conv3", "bn3", outputs, 6, 1);
    } else {
        add_layer(net, "conv1", "bn1", outputs, inputs, 3);
        add_layer(net, "conv2", "bn2", outputs, outputs, 3);
    }
    if (kind != PADDED_SHORTCUTS && inputs != outputs)
        add_layer(net, "downsample.0", "downsample.1", outputs, inputs, 1);
}

model *model_resnet(resnet_kind kind, pfmt_dtype dtype)
{
    network net = {model_new(), dtype, ""};
    add_layer(&net, "conv1", "bn1", 4, 3, kind == PADDED_SHORTCUTS ? 3 : 7);
    for (int stage = 1, inputs = 4; stage <= 3; stage++) {
        for (int block = 0; block < 2; block++, inputs = 2 << stage) {
            net.module = text_of("layer%d.%d.", stage, block);
            add_block(&net, kind, 2 << stage, inputs);
        }
    }
    model_add(net.model, "fc.weight", dtype, "5 16");
    model_add(net.model, "fc.bias", dtype, "5");
    return net.model;
}

model *model_llama(void)
{
    static const char *const layers[][2] = {
        {"input_layernorm", "16"},     {"self_attn.q_proj", "16 16"},
        {"self_attn.k_proj", "8 16"},  {"self_attn.v_proj", "8 16"},
        {"self_attn.o_proj", "16 16"}, {"post_attention_layernorm", "16"},
        {"mlp.gate_proj", "24 16"},    {"mlp.up_proj", "24 16"},
        {"mlp.down_proj", "16 24"},
    };
    model *self = model_new();
    model_add(self, "model.embed_tokens.weight", PFMT_F32, "30 16");
    for (size_t index = 0; index < PFMT_COUNT_OF(layers); index++)
        model_add(self, text_of("model.layers.0.%s.weight", layers[index][0]), PFMT_F32,
                  layers[index][1]);
    model_add(self, "model.norm.weight", PFMT_F32, "16");
    return self;
}
