//! The loader, the instance and the logical device.

use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError};

use ash::{Device, Entry, Instance, vk};
use gpu_allocator::AllocationSizes;
use gpu_allocator::vulkan::{Allocator, AllocatorCreateDesc};

use super::choose::{Traits, best_device};
use super::{Result, failed};

/// Blocks of memory start at this size, and grow to the larger one.
const BLOCK_BYTES: [u64; 2] = [16 << 20, 256 << 20];

/// The fields are dropped in this order, so the blocks of memory go before the device.
pub struct Context {
    allocator: Mutex<Allocator>,
    pub device: OwnedDevice,
    /// Vulkan wants a queue used by one thread at a time.
    pub queue: Mutex<vk::Queue>,
    pub traits: Traits,
    /// Once set, nothing that the device has touched can be trusted.
    pub is_lost: AtomicBool,
    _loader: Loader,
}

pub struct OwnedDevice(Device);

impl std::ops::Deref for OwnedDevice {
    type Target = Device;

    fn deref(&self) -> &Device {
        &self.0
    }
}

struct Loader {
    instance: Instance,
    _entry: Entry,
}

impl Context {
    pub fn open(accept_software: bool) -> Result<Self> {
        let loader = Loader::open()?;
        let traits = best_device(&loader.instance, accept_software)?;
        let queues = [vk::DeviceQueueCreateInfo::default()
            .queue_family_index(traits.queue_family)
            .queue_priorities(&[1.0])];
        let features = vk::PhysicalDeviceFeatures::default()
            .shader_int64(true)
            .shader_float64(traits.has_float64);
        let mut atomics = vk::PhysicalDeviceShaderAtomicInt64Features::default()
            .shader_buffer_int64_atomics(true);
        let info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_features(&features)
            .push_next(&mut atomics);
        // SAFETY: the device was found to have each feature and queue that is asked for.
        let device = unsafe { loader.instance.create_device(traits.handle, &info, None) }
            .map(OwnedDevice)
            .map_err(failed("open the device"))?;
        let [first, largest] = BLOCK_BYTES;
        let sizes = AllocationSizes::new(first, first)
            .with_max_device_memblock_size(largest)
            .with_max_host_memblock_size(largest);
        let allocator = Allocator::new(&AllocatorCreateDesc {
            instance: loader.instance.clone(),
            device: device.clone(),
            physical_device: traits.handle,
            debug_settings: Default::default(),
            buffer_device_address: false,
            allocation_sizes: sizes,
        });
        let allocator =
            allocator.map_err(|cause| format!("Vulkan has no usable memory ({cause})"))?.into();
        // SAFETY: the device was created with this queue.
        let queue = Mutex::new(unsafe { device.get_device_queue(traits.queue_family, 0) });
        Ok(Self { device, queue, traits, allocator, is_lost: false.into(), _loader: loader })
    }

    pub fn allocator(&self) -> MutexGuard<'_, Allocator> {
        self.allocator.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for OwnedDevice {
    fn drop(&mut self) {
        // SAFETY: every child object held an `Arc` of the context, and every submission was waited for.
        unsafe { self.0.destroy_device(None) };
    }
}

impl Loader {
    fn open() -> Result<Self> {
        const ADVICE: &str =
            "install a driver, such as Debian's mesa-vulkan-drivers, or use --backend cpu";
        // SAFETY: this runs the system's Vulkan loader, which `_entry` keeps loaded past all its use.
        let entry = unsafe { Entry::load() }
            .map_err(|_| format!("there is no Vulkan loader (libvulkan); {ADVICE}"))?;
        let application = vk::ApplicationInfo::default()
            .application_name(c"cachectl")
            .api_version(vk::API_VERSION_1_2);
        // SAFETY: the structure asks for no layer or extension.
        let instance = unsafe {
            entry.create_instance(
                &vk::InstanceCreateInfo::default().application_info(&application),
                None,
            )
        };
        let instance =
            instance.map_err(|code| format!("there is no Vulkan device ({code:?}); {ADVICE}"))?;
        Ok(Self { instance, _entry: entry })
    }
}

impl Drop for Loader {
    fn drop(&mut self) {
        // SAFETY: a context destroys its device before its loader.
        unsafe { self.instance.destroy_instance(None) };
    }
}
