//! Checks each physical device's features and limits, and picks the best.

use std::path::Path;

use ash::{Instance, vk};

use super::kernel::PLAIN_BUFFERS;
use super::{Result, failed};
use crate::units::parse_size;

/// Lowers the size of a buffer, in bytes, for drivers that promise more than they can do.
const MAX_BUFFER_VARIABLE: &str = "CACHECTL_VULKAN_MAX_BUFFER";
/// If set, a software device is treated as a hardware GPU, so that the choices for one can be tested.
const AS_HARDWARE_VARIABLE: &str = "CACHECTL_VULKAN_AS_HARDWARE";

/// Through which Linux drivers reach a GPU: DRM, NVIDIA's own, WSL's, and two of mobile chips.
const GPU_NODES: [&str; 5] =
    ["/dev/dri", "/dev/nvidiactl", "/dev/dxg", "/dev/mali0", "/dev/kgsl-3d0"];

const MIN_BUFFER_BYTES: u64 = 16 << 10;

/// Larger segments gain nothing, and a long dispatch can trip a desktop's watchdog.
const MAX_SEGMENT_ROWS: usize = 1 << 22;

#[derive(Debug)]
pub struct Traits {
    pub handle: vk::PhysicalDevice,
    pub name: String,
    /// Two devices have the same identity only if they can share compiled kernels.
    pub identity: String,
    pub queue_family: u32,
    pub has_float64: bool,
    /// A power of two, and few enough that eight bytes for each fit in one buffer.
    pub segment_rows: usize,
    pub max_buffer_bytes: usize,
    /// How many one kernel can use.
    pub max_texel_buffers: usize,
    pub max_workgroups: usize,
    pub tuning: Tuning,
    kind: vk::PhysicalDeviceType,
}

/// How work is best shared out on a kind of device.
#[derive(Debug)]
pub struct Tuning {
    /// The invocations in a workgroup.
    pub lanes: usize,
    /// So many keep the device busy.
    pub invocations: usize,
    /// With fewer, most of it would be idle.
    pub min_invocations: usize,
    /// With more groups, indexing memory beats choosing among registers.
    pub max_register_groups: usize,
    /// More copies than these no longer keep atomic operations apart.
    pub max_shared_copies: usize,
}

impl Tuning {
    /// Not measured. Consumer cards add 64-bit floats at a 32nd of their usual rate or less, so
    /// adding a zero for every other group soon costs more than memory does.
    const HARDWARE: Self = Self {
        lanes: 64,
        invocations: 8192,
        min_invocations: 4096,
        max_register_groups: 2,
        max_shared_copies: 32,
    };

    /// Each core runs one vector of invocations at a time.
    fn of_software(vector_lanes: u32) -> Self {
        let (lanes, cores) = (
            vector_lanes.clamp(4, 64) as usize,
            std::thread::available_parallelism().map_or(1, usize::from),
        );
        Self {
            lanes,
            invocations: 4 * cores * lanes,
            min_invocations: cores * lanes,
            max_register_groups: 40,
            max_shared_copies: cores,
        }
    }
}

/// Loading a software driver, only to turn it down, takes longer than most queries.
pub fn may_have_hardware() -> bool {
    !cfg!(target_os = "linux")
        || counts_as_hardware()
        || GPU_NODES.iter().any(|it| Path::new(it).exists())
}

fn counts_as_hardware() -> bool {
    std::env::var_os(AS_HARDWARE_VARIABLE).is_some()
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
    let (properties, families) = unsafe {
        (
            instance.get_physical_device_properties(handle),
            instance.get_physical_device_queue_family_properties(handle),
        )
    };
    let mut name =
        properties.device_name_as_c_str().unwrap_or_default().to_string_lossy().into_owned();
    let mut kind = properties.device_type;
    if kind == vk::PhysicalDeviceType::CPU {
        name += ", software Vulkan";
        if counts_as_hardware() {
            kind = vk::PhysicalDeviceType::OTHER;
        }
    }
    let require =
        |holds: bool, what: &str| if holds { Ok(()) } else { Err(format!("{name} lacks {what}")) };
    require(properties.api_version >= vk::API_VERSION_1_2, "Vulkan 1.2")?;

    let mut atomics = vk::PhysicalDeviceShaderAtomicInt64Features::default();
    let mut sizes = vk::PhysicalDeviceMaintenance3Properties::default();
    let mut subgroups = vk::PhysicalDeviceSubgroupProperties::default();
    let mut features = vk::PhysicalDeviceFeatures2::default().push_next(&mut atomics);
    let mut more =
        vk::PhysicalDeviceProperties2::default().push_next(&mut sizes).push_next(&mut subgroups);
    // SAFETY: these calls and structures are core in Vulkan 1.2.
    unsafe {
        instance.get_physical_device_features2(handle, &mut features);
        instance.get_physical_device_properties2(handle, &mut more);
    }
    let (features, limits) = (features.features, properties.limits);
    require(features.shader_int64 == vk::TRUE, "64-bit integers")?;
    require(atomics.shader_buffer_int64_atomics == vk::TRUE, "64-bit atomics")?;
    let queue_family = compute_family(&families);
    require(queue_family.is_some(), "a compute queue")?;

    let asked = std::env::var(MAX_BUFFER_VARIABLE).ok().map(|size| parse_size(&size));
    let asked = asked.transpose().map_err(|error| format!("{MAX_BUFFER_VARIABLE}: {error}"))?;
    let max_buffer_bytes = sizes
        .max_memory_allocation_size
        .min(limits.max_storage_buffer_range.into())
        .min(16 * u64::from(limits.max_texel_buffer_elements))
        .min(asked.unwrap_or(u64::MAX).max(MIN_BUFFER_BYTES)) as usize;
    let max_texel_buffers = limits
        .max_per_stage_descriptor_storage_images
        .min(limits.max_descriptor_set_storage_images)
        .min(limits.max_per_stage_resources - PLAIN_BUFFERS as u32);
    let (vendor, model, driver) =
        (properties.vendor_id, properties.device_id, properties.driver_version);
    let cache_id = hex::encode(properties.pipeline_cache_uuid);
    Ok(Traits {
        handle,
        identity: format!("{vendor:x}:{model:x}:{driver:x}:{cache_id}"),
        queue_family: queue_family.unwrap_or_default() as u32,
        has_float64: features.shader_float64 == vk::TRUE,
        segment_rows: MAX_SEGMENT_ROWS.min(1 << (max_buffer_bytes / 8).ilog2()),
        max_buffer_bytes: max_buffer_bytes / 16 * 16,
        max_texel_buffers: max_texel_buffers as usize,
        max_workgroups: limits.max_compute_work_group_count[0] as usize,
        tuning: match kind {
            vk::PhysicalDeviceType::CPU => Tuning::of_software(subgroups.subgroup_size),
            _ => Tuning::HARDWARE,
        },
        kind,
        name,
    })
}

/// A family without graphics is preferred, so that the desktop does not wait for our queries.
fn compute_family(families: &[vk::QueueFamilyProperties]) -> Option<usize> {
    let can = |at: usize, work| families[at].queue_flags.contains(work);
    let computing = (0..families.len()).filter(|&at| can(at, vk::QueueFlags::COMPUTE));
    computing.min_by_key(|&at| can(at, vk::QueueFlags::GRAPHICS))
}

#[cfg(test)]
mod tests {
    use vk::QueueFlags as Can;

    use super::*;

    #[test]
    fn a_queue_without_graphics_is_preferred() {
        let families = [Can::GRAPHICS | Can::COMPUTE, Can::TRANSFER, Can::COMPUTE]
            .map(|flags| vk::QueueFamilyProperties::default().queue_flags(flags));
        let chosen = [0..3, 0..2, 1..2].map(|some| compute_family(&families[some]));
        assert_eq!(chosen, [Some(2), Some(0), None]);
    }
}
