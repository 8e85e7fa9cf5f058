/*
 * A task takes a band of tile rows and a range of output channels. It transforms the band once.
 * Then, for a few output channels at a time, it transforms the filters, does one matrix product for
 * each of the 36 points, and restores the pixels.
 *
 * The filters are transformed in every pass. A stored transform would be four times their size, and
 * reading that from memory takes longer than computing it. The weights also stay as they are, for
 * ARI's noise and for the guard.
 */
#include "model/infer/winograd.h"

#include "model/infer/epilogue.h"

#include <math.h>

#define SIDE PFMT_WINOGRAD_SIDE
#define POINTS PFMT_WINOGRAD_POINTS

/* With fewer channels or tiles, the transforms and the idle lanes cost more than is saved. */
#define MIN_CHANNELS 32
#define MIN_TILES 12

/* A band has about this many tiles over all channels, so that its points stay in the L2 cache. */
#define BAND_TILES 4096

/* One tile row of a very wide image would need too much scratch memory. */
#define MAX_ROW_TILES (16 * BAND_TILES)

#define FILTER_ROWS 8

typedef struct {
    pfmt_window rows, columns;
    size_t inputs, outputs;
    size_t tile_rows, tile_columns;
    size_t bands, channel_blocks;
    size_t band_tiles; /* The tiles of the tallest band, rounded up to whole vectors. */
    size_t pitch;
    size_t tile_stride, filter_stride, sum_stride; /* The distances between points in scratch. */
    const uint32_t *corners, *offsets;
} plan;

/* The parts of a task's scratch memory, and its band. */
typedef struct {
    float *tiles;   /* [POINTS][inputs][band_tiles] */
    float *filters; /* [POINTS][FILTER_ROWS][inputs] */
    float *sums;    /* [POINTS][FILTER_ROWS][band_tiles] */
    float *plane;   /* One channel of the band, with padding. */
    pfmt_tiling tiling;
    size_t image, top, height;
} band;

static size_t count_tiles(const pfmt_window *window)
{
    return pfmt_divide_up((size_t)window->outputs, SIDE);
}

static void transform_band(const pfmt_action *action, const band *part)
{
    const plan *self = action->plan;
    const size_t plane_size = (size_t)(self->rows.inputs * self->columns.inputs);
    const float *input = action->inputs[0]->data + part->image * self->inputs * plane_size;
    const pfmt_sampling sampling = {
        self->rows.inputs,
        self->columns.inputs,
        (int64_t)pfmt_round_up(part->height, SIDE) + 2,
        (int64_t)self->pitch,
        (int64_t)part->top - self->rows.before,
        -self->columns.before,
        1,
        1,
    };
    for (size_t channel = 0; channel < self->inputs; channel++) {
        action->kernels->sample(part->plane, 0, input + channel * plane_size, 1, &sampling);
        action->kernels->transform_tiles(part->tiles + channel * self->band_tiles,
                                         self->tile_stride, part->plane, &part->tiling);
    }
}

static void convolve_channels(const pfmt_action *action, const band *part, size_t first,
                              size_t count)
{
    const plan *self = action->plan;
    const pfmt_infer_kernels *kernels = action->kernels;
    const size_t width = (size_t)self->columns.outputs;
    const size_t filter_count = count * self->inputs;
    const float *filters = action->inputs[1]->data + first * self->inputs * 9;
    const size_t share = first + 2 * count <= self->outputs ? 9 * filter_count / POINTS : 0;
    kernels->transform_filters(part->filters, self->filter_stride, filters, filter_count);
    for (size_t point = 0; point < POINTS; point++)
        kernels->multiply(&(pfmt_product){count,
                                          part->tiling.count,
                                          self->inputs,
                                          part->filters + point * self->filter_stride,
                                          self->inputs,
                                          part->tiles + point * self->tile_stride,
                                          self->offsets,
                                          part->sums + point * self->sum_stride,
                                          self->band_tiles,
                                          {.low = -INFINITY, .high = INFINITY},
                                          filters + 9 * filter_count + point * share,
                                          share});
    for (size_t row = 0; row < count; row++) {
        const size_t plane = part->image * self->outputs + first + row;
        const size_t offset = (plane * (size_t)self->rows.outputs + part->top) * width;
        const pfmt_kernel_epilogue finish = pfmt_epilogue_for_kernel(action, offset, first + row);
        kernels->restore_tiles(part->plane, &part->tiling, part->sums + row * self->band_tiles,
                               self->sum_stride);
        kernels->finish_plane(action->output->data + offset, part->plane, self->pitch, part->height,
                              width, &finish);
    }
}

static void convolve(const pfmt_action *action, size_t index, float *scratch)
{
    const plan *self = action->plan;
    const size_t lanes = action->kernels->tile_columns / 3;
    const pfmt_extent channels = pfmt_part_of(self->outputs, FILTER_ROWS, self->channel_blocks,
                                              index % self->channel_blocks);
    index /= self->channel_blocks;
    const pfmt_extent rows =
        pfmt_part_of((size_t)self->rows.outputs, SIDE, self->bands, index % self->bands);
    const size_t tiles = pfmt_divide_up(rows.size, SIDE) * self->tile_columns;
    band part = {.tiling = {pfmt_round_up(tiles, lanes), self->corners, self->pitch},
                 index / self->bands,
                 rows.offset,
                 rows.size};
    part.tiles = scratch;
    part.filters = part.tiles + POINTS * self->tile_stride;
    part.sums = part.filters + POINTS * self->filter_stride;
    part.plane = part.sums + POINTS * self->sum_stride;

    transform_band(action, &part);
    for (size_t first = channels.offset; first < pfmt_extent_end(channels); first += FILTER_ROWS)
        convolve_channels(action, &part, first,
                          pfmt_min(FILTER_ROWS, pfmt_extent_end(channels) - first));
}

static bool is_plain(const pfmt_window *window)
{
    return window->kernel == 3 && window->stride == 1 && window->dilation == 1;
}

/* A constant is computed only once, so it gets the plain product, which rounds less. */
bool pfmt_winograd_pays(const pfmt_call *call, const pfmt_window windows[2])
{
    const size_t inputs = call->in[1]->shape[1], outputs = call->in[1]->shape[0];
    return !call->is_constant && is_plain(&windows[0]) && is_plain(&windows[1]) &&
           inputs == call->in[0]->shape[1] && pfmt_min(inputs, outputs) >= MIN_CHANNELS &&
           count_tiles(&windows[0]) * count_tiles(&windows[1]) >= MIN_TILES &&
           pfmt_max(count_tiles(&windows[1]), PFMT_SLACK) * inputs <= MAX_ROW_TILES;
}

static void split_into_tasks(plan *self, const pfmt_call *call)
{
    const size_t threads =
        pfmt_divide_up(pfmt_thread_pool_size(call->program->thread_pool), call->in[0]->shape[0]);
    const size_t most_tiles = pfmt_max(BAND_TILES / self->inputs, PFMT_SLACK);
    self->bands = pfmt_divide_up(self->tile_rows, pfmt_max(1, most_tiles / self->tile_columns));
    if (self->bands >= threads)
        self->bands = pfmt_min(pfmt_round_up(self->bands, threads), self->tile_rows);
    self->channel_blocks =
        pfmt_min(pfmt_divide_up(threads, self->bands), self->outputs / FILTER_ROWS);
}

pfmt_status pfmt_winograd_emit(const pfmt_call *call, const pfmt_window windows[2],
                               pfmt_action action, pfmt_error *error)
{
    plan self = {windows[0],
                 windows[1],
                 call->in[1]->shape[1],
                 call->in[1]->shape[0],
                 count_tiles(&windows[0]),
                 count_tiles(&windows[1])};
    split_into_tasks(&self, call);
    const size_t band_rows = pfmt_divide_up(self.tile_rows, self.bands),
                 tiles = band_rows * self.tile_columns;
    self.band_tiles = pfmt_round_up(tiles, call->program->kernels.tile_columns / 3);
    self.pitch = SIDE * self.tile_columns + 2;
    self.tile_stride = pfmt_spread_stride(self.inputs * self.band_tiles);
    self.filter_stride = pfmt_spread_stride(FILTER_ROWS * self.inputs + PFMT_SLACK);
    self.sum_stride = pfmt_spread_stride(FILTER_ROWS * self.band_tiles);

    uint32_t *corners = pfmt_call_allocate(call, self.band_tiles, sizeof *corners);
    uint32_t *offsets = pfmt_call_allocate(call, self.inputs, sizeof *offsets);
    if (!corners || !offsets)
        return pfmt_fail_memory(error);
    /* The lanes past the last tile compute that tile again. */
    for (size_t lane = 0; lane < self.band_tiles; lane++) {
        const size_t tile = pfmt_min(lane, tiles - 1);
        corners[lane] =
            (uint32_t)(SIDE * (tile / self.tile_columns * self.pitch + tile % self.tile_columns));
    }
    for (size_t channel = 0; channel < self.inputs; channel++)
        offsets[channel] = (uint32_t)(channel * self.band_tiles);
    self.corners = corners;
    self.offsets = offsets;

    action.run = convolve;
    action.plan = &self;
    action.task_count = call->in[0]->shape[0] * self.bands * self.channel_blocks;
    action.scratch_count = POINTS * (self.tile_stride + self.filter_stride + self.sum_stride) +
                           (SIDE * band_rows + 2) * self.pitch;
    return pfmt_call_emit(call, call->out[0], action, sizeof self, error);
}
