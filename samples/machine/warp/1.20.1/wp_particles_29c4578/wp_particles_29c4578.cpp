#define WP_NO_BFLOAT16

#define WP_TILE_BLOCK_DIM 1
#define WP_NO_CRT
#include "builtin.h"
#include "deterministic.h"

#define builtin_tid1d() wp::linear_tid<wp_linear_tid>(task_index, dim)
#define builtin_tid2d(x, y) wp::tid(x, y, task_index, dim)
#define builtin_tid3d(x, y, z) wp::tid(x, y, z, task_index, dim)
#define builtin_tid4d(x, y, z, w) wp::tid(x, y, z, w, task_index, dim)

#define builtin_block_dim() wp::block_dim()


// avoid namespacing of float type for casting to float type, this is to avoid wp::float(x), which is not valid in C++
#define float(x) cast_float(x)
#define adj_float(x, adj_x, adj_ret) adj_cast_float(x, adj_x, adj_ret)

#define int(x) cast_int(x)
#define adj_int(x, adj_x, adj_ret) adj_cast_int(x, adj_x, adj_ret)

struct wp_args_double_ea8a5098 {
    wp::array_t<wp::float32> values;
};


template <bool wp_linear_contiguous>
static void double_ea8a5098_cpu_kernel_forward(
    wp::launch_bounds_t<1> dim,
    size_t task_index,
    wp_args_double_ea8a5098 *_wp_args)
{
    static constexpr bool wp_linear_tid = wp_linear_contiguous;
    wp_args_double_ea8a5098 wp_contiguous_args;
    if constexpr (wp_linear_contiguous)
    {
        wp_contiguous_args = *_wp_args;
        wp_contiguous_args.values.strides[0] = sizeof(wp::float32);
        _wp_args = &wp_contiguous_args;
    }
    //---------
    // argument vars
    wp::array_t<wp::float32> var_values = _wp_args->values;
    //---------
    // primal vars
    wp::int32 var_0;
    wp::float32* var_1;
    const wp::float32 var_2 = 2.0;
    wp::float32 var_3;
    const wp::int32 var_4 = 1;
    wp::float32 var_5;
    wp::int32 var_6;
    //---------
    // forward
    // def double(values: wp.array(dtype=float)):                                             <L 13>
    // values[wp.tid()] = values[wp.tid()] * 2.0                                              <L 14>
    var_0 = builtin_tid1d();
    var_1 = wp::address(var_values, var_0);
    var_5 = wp::load(var_1, var_values, var_4);
    var_3 = wp::mul(var_5, var_2);
    var_6 = builtin_tid1d();
    wp::array_store(var_values, var_6, var_3);
}



template <bool wp_linear_contiguous>
static void double_ea8a5098_cpu_kernel_backward(
    wp::launch_bounds_t<1> dim,
    size_t task_index,
    wp_args_double_ea8a5098 *_wp_args,
    wp_args_double_ea8a5098 *_wp_adj_args)
{
    static constexpr bool wp_linear_tid = wp_linear_contiguous;
    wp_args_double_ea8a5098 wp_contiguous_args;
    wp_args_double_ea8a5098 wp_contiguous_adj_args;
    if constexpr (wp_linear_contiguous)
    {
        wp_contiguous_args = *_wp_args;
        wp_contiguous_adj_args = *_wp_adj_args;
        wp_contiguous_args.values.strides[0] = sizeof(wp::float32);
        wp_contiguous_adj_args.values.strides[0] = sizeof(wp::float32);
        _wp_args = &wp_contiguous_args;
        _wp_adj_args = &wp_contiguous_adj_args;
    }
    //---------
    // argument vars
    wp::array_t<wp::float32> var_values = _wp_args->values;
    wp::array_t<wp::float32> adj_values = _wp_adj_args->values;
    //---------
    // primal vars
    wp::int32 var_0;
    wp::float32* var_1;
    const wp::float32 var_2 = 2.0;
    wp::float32 var_3;
    const wp::int32 var_4 = 1;
    wp::float32 var_5;
    wp::int32 var_6;
    //---------
    // dual vars
    wp::int32 adj_0 = {};
    wp::float32 adj_1 = {};
    wp::float32 adj_2 = {};
    wp::float32 adj_3 = {};
    wp::int32 adj_4 = {};
    wp::float32 adj_5 = {};
    wp::int32 adj_6 = {};
    //---------
    // forward
    // def double(values: wp.array(dtype=float)):                                             <L 13>
    // values[wp.tid()] = values[wp.tid()] * 2.0                                              <L 14>
    var_0 = builtin_tid1d();
    var_1 = wp::address(var_values, var_0);
    var_5 = wp::load(var_1, var_values, var_4);
    var_3 = wp::mul(var_5, var_2);
    var_6 = builtin_tid1d();
    // wp::array_store(var_values, var_6, var_3);
    //---------
    // reverse
    wp::adj_array_store(var_values, var_6, var_3, adj_values, adj_6, adj_3);
    wp::adj_mul(var_5, var_2, adj_1, adj_2, adj_3);
    wp::adj_address(var_values, var_0, adj_values, adj_0, adj_1);
    // adj: values[wp.tid()] = values[wp.tid()] * 2.0                                         <L 14>
    // adj: def double(values: wp.array(dtype=float)):                                        <L 13>
    return;
}



template <bool wp_linear_contiguous>
static WP_FORCEINLINE void double_ea8a5098_cpu_forward_tasks(
    wp::launch_bounds_t<1> *dim,
    wp_args_double_ea8a5098 *_wp_args)
{
    // Private launch state cannot alias stores through kernel array arguments.
    const auto bounds = *dim;
    auto args = *_wp_args;
    if constexpr (wp_linear_contiguous)
    {
        // A signed counter keeps array addresses affine after wp.tid() casts to int.
        for (int task_index = 0; task_index < (int)bounds.size; ++task_index)
        {
            double_ea8a5098_cpu_kernel_forward<wp_linear_contiguous>(bounds, (size_t)task_index, &args);
        }
    }
    else
    {
        for (size_t task_index = 0; task_index < bounds.size; ++task_index)
        {
            double_ea8a5098_cpu_kernel_forward<wp_linear_contiguous>(bounds, task_index, &args);
        }
    }
}

static WP_FORCEINLINE void double_ea8a5098_cpu_forward_dispatch(
    wp::launch_bounds_t<1> *dim,
    wp_args_double_ea8a5098 *_wp_args)
{
    wp::tile_shared_storage_t tile_mem;
#if defined(WP_ENABLE_TILES_IN_STACK_MEMORY)
    wp::shared_tile_storage = &tile_mem;
#endif

    const bool wp_linear_contiguous = dim->coord_mult == 1 && dim->size <= 0x7fffffff
        && ((_wp_args->values.strides[0] == (int)sizeof(wp::float32)));
    if (wp_linear_contiguous)
        double_ea8a5098_cpu_forward_tasks<true>(dim, _wp_args);
    else
        double_ea8a5098_cpu_forward_tasks<false>(dim, _wp_args);
}

extern "C" {

// Python CPU entry points
WP_API void double_ea8a5098_cpu_forward(
    wp::launch_bounds_t<1> *dim,
    wp_args_double_ea8a5098 *_wp_args)
{
    double_ea8a5098_cpu_forward_dispatch(dim, _wp_args);
}

} // extern C



template <bool wp_linear_contiguous>
static WP_FORCEINLINE void double_ea8a5098_cpu_backward_tasks(
    wp::launch_bounds_t<1> *dim,
    wp_args_double_ea8a5098 *_wp_args,
    wp_args_double_ea8a5098 *_wp_adj_args)
{
    // Hoist both primal and adjoint descriptors out of the task loop.
    const auto bounds = *dim;
    auto args = *_wp_args;
    auto adj_args = *_wp_adj_args;
    if constexpr (wp_linear_contiguous)
    {
        for (int task_index = 0; task_index < (int)bounds.size; ++task_index)
        {
            double_ea8a5098_cpu_kernel_backward<wp_linear_contiguous>(
                bounds, (size_t)task_index, &args, &adj_args);
        }
    }
    else
    {
        for (size_t task_index = 0; task_index < bounds.size; ++task_index)
        {
            double_ea8a5098_cpu_kernel_backward<wp_linear_contiguous>(
                bounds, task_index, &args, &adj_args);
        }
    }
}

static WP_FORCEINLINE void double_ea8a5098_cpu_backward_dispatch(
    wp::launch_bounds_t<1> *dim,
    wp_args_double_ea8a5098 *_wp_args,
    wp_args_double_ea8a5098 *_wp_adj_args)
{
    wp::tile_shared_storage_t tile_mem;
#if defined(WP_ENABLE_TILES_IN_STACK_MEMORY)
    wp::shared_tile_storage = &tile_mem;
#endif

    const bool wp_linear_contiguous = dim->coord_mult == 1 && dim->size <= 0x7fffffff
        && ((_wp_args->values.strides[0] == (int)sizeof(wp::float32)) & (_wp_adj_args->values.strides[0] == (int)sizeof(wp::float32)));
    if (wp_linear_contiguous)
        double_ea8a5098_cpu_backward_tasks<true>(dim, _wp_args, _wp_adj_args);
    else
        double_ea8a5098_cpu_backward_tasks<false>(dim, _wp_args, _wp_adj_args);
}

extern "C" {

WP_API void double_ea8a5098_cpu_backward(
    wp::launch_bounds_t<1> *dim,
    wp_args_double_ea8a5098 *_wp_args,
    wp_args_double_ea8a5098 *_wp_adj_args)
{
    double_ea8a5098_cpu_backward_dispatch(dim, _wp_args, _wp_adj_args);
}

} // extern C

