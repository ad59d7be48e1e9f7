//! Checks each physical device's features and limits, and picks the best.

use ash::{Instance, ext, vk};

use super::kernels::{Arguments, BINDINGS, WORKGROUP_ROWS};
use super::{Result, failed};

/// Lowers the size of a buffer, in bytes, for drivers that promise more than they can do.
const MAX_BUFFER_VARIABLE: &str = "CACHECTL_VULKAN_MAX_BUFFER";
/// If set, columns are always copied, as on a discrete GPU.
const NO_IMPORT_VARIABLE: &str = "CACHECTL_VULKAN_NO_IMPORT";

/// Larger segments gain nothing, and a long dispatch can trip a desktop's watchdog.
const MAX_SEGMENT_ROWS: u64 = 1 << 24;

#[derive(Debug)]
pub struct Traits {
    pub handle: vk::PhysicalDevice,
    pub name: String,
    pub identity: String,
    pub queue_family: u32,
    pub memory: vk::PhysicalDeviceMemoryProperties,
    pub has_float64: bool,
    /// The alignment of host memory, where importing it is possible and worthwhile.
    pub import_alignment: Option<usize>,
    /// A power of two, and few enough that eight bytes for each fit in one buffer.
    pub segment_rows: usize,
    pub max_allocations: u32,
    kind: vk::PhysicalDeviceType,
}

pub fn best_device(instance: &Instance, accept_software: bool) -> Result<Traits> {
    // SAFETY: the instance is alive.
    let devices =
        unsafe { instance.enumerate_physical_devices() }.map_err(failed("list devices"))?;
    let (mut usable, mut objections) = (Vec::new(), Vec::new());
    for device in devices {
        match examine(instance, device) {
            Ok(traits) if traits.kind == vk::PhysicalDeviceType::CPU && !accept_software => {
                objections.push(format!("{} is no hardware GPU", traits.name));
            }
            Ok(traits) => usable.push(traits),
            Err(objection) => objections.push(objection),
        }
    }
    use vk::PhysicalDeviceType as Type;
    let preference =
        [Type::DISCRETE_GPU, Type::INTEGRATED_GPU, Type::VIRTUAL_GPU, Type::OTHER, Type::CPU];
    let best = usable
        .into_iter()
        .min_by_key(|traits| preference.iter().position(|kind| *kind == traits.kind));
    best.ok_or_else(|| {
        if objections.is_empty() {
            "there is no Vulkan device".into()
        } else {
            objections.join("; ")
        }
    })
}

fn examine(instance: &Instance, handle: vk::PhysicalDevice) -> Result<Traits> {
    // SAFETY: the instance listed this device.
    let (properties, memory, families, extensions) = unsafe {
        (
            instance.get_physical_device_properties(handle),
            instance.get_physical_device_memory_properties(handle),
            instance.get_physical_device_queue_family_properties(handle),
            instance
                .enumerate_device_extension_properties(handle)
                .map_err(failed("list extensions"))?,
        )
    };
    let kind = properties.device_type;
    let name = properties.device_name_as_c_str().unwrap_or_default().to_string_lossy();
    let name = if kind == vk::PhysicalDeviceType::CPU {
        format!("{name}, software Vulkan")
    } else {
        name.into()
    };
    let require =
        |holds: bool, what: &str| if holds { Ok(()) } else { Err(format!("{name} lacks {what}")) };
    require(properties.api_version >= vk::API_VERSION_1_2, "Vulkan 1.2")?;
    let has_import = extensions
        .iter()
        .any(|found| found.extension_name_as_c_str() == Ok(ext::external_memory_host::NAME));

    let (mut atomics, mut sizes) = (
        vk::PhysicalDeviceShaderAtomicInt64Features::default(),
        vk::PhysicalDeviceMaintenance3Properties::default(),
    );
    let mut host = vk::PhysicalDeviceExternalMemoryHostPropertiesEXT::default();
    let mut features = vk::PhysicalDeviceFeatures2::default().push_next(&mut atomics);
    let mut more = vk::PhysicalDeviceProperties2::default().push_next(&mut sizes);
    if has_import {
        more = more.push_next(&mut host);
    }
    // SAFETY: these calls and structures are core in Vulkan 1.2, and the extension's is chained
    // only if the device has the extension.
    unsafe {
        instance.get_physical_device_features2(handle, &mut features);
        instance.get_physical_device_properties2(handle, &mut more);
    }
    let (features, limits) = (features.features, properties.limits);
    require(features.shader_int64 == vk::TRUE, "64-bit integers")?;
    require(atomics.shader_buffer_int64_atomics == vk::TRUE, "64-bit atomics")?;
    let bindings = limits
        .max_per_stage_descriptor_storage_buffers
        .min(limits.max_descriptor_set_storage_buffers);
    require(bindings as usize >= BINDINGS, "enough storage buffers")?;
    require(
        limits.max_push_constants_size as usize >= size_of::<Arguments>(),
        "enough push constants",
    )?;
    let invocations =
        limits.max_compute_work_group_invocations.min(limits.max_compute_work_group_size[0]);
    require(invocations as usize >= WORKGROUP_ROWS / 32, "large enough workgroups")?;
    let queue_family =
        families.iter().position(|family| family.queue_flags.contains(vk::QueueFlags::COMPUTE));
    require(queue_family.is_some(), "a compute queue")?;

    let asked = std::env::var(MAX_BUFFER_VARIABLE).ok().map(|size| crate::units::parse_size(&size));
    let asked = asked.transpose().map_err(|error| format!("{MAX_BUFFER_VARIABLE}: {error}"))?;
    let max_buffer = sizes
        .max_memory_allocation_size
        .min(limits.max_storage_buffer_range.into())
        .min(asked.unwrap_or(u64::MAX));
    let max_dispatch = u64::from(limits.max_compute_work_group_count[0]) * WORKGROUP_ROWS as u64;
    let segment_rows =
        (max_buffer / 8).min(max_dispatch).clamp(WORKGROUP_ROWS as u64, MAX_SEGMENT_ROWS);

    // A discrete GPU would fetch imported memory over the bus for every query. An alignment past
    // the page size would reach into memory that is not ours.
    let alignment = host.min_imported_host_pointer_alignment as usize;
    let imports = has_import
        && kind != vk::PhysicalDeviceType::DISCRETE_GPU
        && (1..=rustix::param::page_size()).contains(&alignment)
        && std::env::var_os(NO_IMPORT_VARIABLE).is_none()
        && can_import_storage(instance, handle);
    let (vendor, model, driver) =
        (properties.vendor_id, properties.device_id, properties.driver_version);
    Ok(Traits {
        handle,
        identity: format!(
            "{vendor:x}:{model:x}:{driver:x}:{}",
            hex::encode(properties.pipeline_cache_uuid)
        ),
        queue_family: queue_family.unwrap_or_default() as u32,
        memory,
        has_float64: features.shader_float64 == vk::TRUE,
        import_alignment: imports.then_some(alignment),
        segment_rows: 1 << segment_rows.ilog2(),
        max_allocations: limits.max_memory_allocation_count,
        kind,
        name,
    })
}

fn can_import_storage(instance: &Instance, device: vk::PhysicalDevice) -> bool {
    let wanted = vk::PhysicalDeviceExternalBufferInfo::default()
        .usage(vk::BufferUsageFlags::STORAGE_BUFFER)
        .handle_type(vk::ExternalMemoryHandleTypeFlags::HOST_ALLOCATION_EXT);
    let mut found = vk::ExternalBufferProperties::default();
    // SAFETY: the call is core in Vulkan 1.1, and the device has the handle type's extension.
    unsafe { instance.get_physical_device_external_buffer_properties(device, &wanted, &mut found) };
    let features = found.external_memory_properties.external_memory_features;
    features.contains(vk::ExternalMemoryFeatureFlags::IMPORTABLE)
        && !features.contains(vk::ExternalMemoryFeatureFlags::DEDICATED_ONLY)
}
