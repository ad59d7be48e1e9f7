//! A buffer and the memory behind it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use ash::vk::{self, BufferUsageFlags as Usage, MemoryPropertyFlags as Property};
use gpu_allocator::MemoryLocation;
use gpu_allocator::vulkan::{Allocation, AllocationCreateDesc, AllocationScheme};

use super::{Context, Result, failed};

const NOT_MAPPED: &str = "the host cannot reach a staging buffer";

const HOST: Property =
    Property::from_raw(Property::HOST_VISIBLE.as_raw() | Property::HOST_COHERENT.as_raw());

/// Memory types with other properties need features that we do not enable.
const ORDINARY: Property = Property::from_raw(
    HOST.as_raw() | Property::HOST_CACHED.as_raw() | Property::DEVICE_LOCAL.as_raw(),
);

pub struct Buffer {
    context: Arc<Context>,
    pub handle: vk::Buffer,
    /// A multiple of four, and not zero.
    pub size: usize,
    memory: Memory,
}

enum Memory {
    /// A part of a larger block, or none yet.
    Shared(Allocation),
    /// The host's buffer is dropped after `drop` has freed the import.
    Imported { import: vk::DeviceMemory, _host: arrow_buffer::Buffer },
}

impl Buffer {
    /// In the memory that the device reads fastest.
    pub fn on_device(context: &Arc<Context>, size: usize) -> Result<Arc<Self>> {
        Self::allocated(context, size, MemoryLocation::GpuOnly).map(Arc::new)
    }

    /// In coherent memory that we can write. Without the cache, reading it back would crawl.
    pub fn on_host(context: &Arc<Context>, size: usize) -> Result<Self> {
        Self::allocated(context, size, MemoryLocation::GpuToCpu)
    }

    pub fn holding(context: &Arc<Context>, bytes: &[u8]) -> Result<Arc<Self>> {
        let mut buffer = Self::on_host(context, bytes.len())?;
        let mapped = if let Memory::Shared(own) = &mut buffer.memory {
            own.mapped_slice_mut()
        } else {
            None
        };
        mapped.ok_or(NOT_MAPPED)?[..bytes.len()].copy_from_slice(bytes);
        Ok(buffer.into())
    }

    /// # Safety
    /// The buffer must have been filled by a finished batch, and be used by nothing else.
    pub unsafe fn read<T: bytemuck::Pod>(&self) -> Result<Vec<T>> {
        let mapped = if let Memory::Shared(own) = &self.memory { own.mapped_slice() } else { None };
        Ok(bytemuck::pod_collect_to_vec(&mapped.ok_or(NOT_MAPPED)?[..self.size]))
    }

    fn allocated(context: &Arc<Context>, size: usize, location: MemoryLocation) -> Result<Self> {
        let usage = Usage::STORAGE_BUFFER | Usage::TRANSFER_SRC | Usage::TRANSFER_DST;
        let (mut buffer, requirements) =
            Self::unbound(context, size, vk::BufferCreateInfo::default().usage(usage))?;
        let allocation_scheme = AllocationScheme::GpuAllocatorManaged;
        let wanted = AllocationCreateDesc {
            name: "",
            requirements,
            location,
            linear: true,
            allocation_scheme,
        };
        let own = context
            .allocator()
            .allocate(&wanted)
            .map_err(|cause| format!("Vulkan failed to allocate memory ({cause})"))?;
        // SAFETY: the allocation meets the buffer's requirements, and outlives it.
        let bound =
            unsafe { context.device.bind_buffer_memory(buffer.handle, own.memory(), own.offset()) };
        buffer.memory = Memory::Shared(own);
        bound.map(|()| buffer).map_err(failed("bind memory"))
    }

    /// Lets the device read `host` where it is. `None` if the driver will not.
    pub fn imported(context: &Arc<Context>, host: &arrow_buffer::Buffer) -> Option<Arc<Self>> {
        const HANDLE: vk::ExternalMemoryHandleTypeFlags =
            vk::ExternalMemoryHandleTypeFlags::HOST_ALLOCATION_EXT;
        let (alignment, extension) =
            (context.traits.import_alignment?, context.host_import.as_ref()?);
        // The alignment is at most a page, so the widened range lies in pages that `host` is in.
        let offset = host.as_ptr().addr() % alignment;
        let (start, length) = (
            host.as_ptr().wrapping_sub(offset),
            (offset + host.len()).next_multiple_of(alignment) as u64,
        );
        let mut external = vk::ExternalMemoryBufferCreateInfo::default().handle_types(HANDLE);
        let info =
            vk::BufferCreateInfo::default().usage(Usage::STORAGE_BUFFER).push_next(&mut external);
        let (mut buffer, needs) = Self::unbound(context, host.len(), info).ok()?;
        if !(offset as u64).is_multiple_of(needs.alignment) || offset as u64 + needs.size > length {
            return None;
        }
        let mut allowed = vk::MemoryHostPointerPropertiesEXT::default();
        let ask = extension.fp().get_memory_host_pointer_properties_ext;
        // SAFETY: the extension is enabled, and `start` is aligned and points to mapped memory.
        unsafe { ask(context.device.handle(), HANDLE, start.cast(), &mut allowed) }
            .result()
            .ok()?;
        let kind =
            memory_type(context, needs.memory_type_bits & allowed.memory_type_bits, HOST, length)?;
        // Shaders only read columns, so nothing is written through this pointer.
        let mut import = vk::ImportMemoryHostPointerInfoEXT::default()
            .handle_type(HANDLE)
            .host_pointer(start.cast_mut().cast());
        let info = vk::MemoryAllocateInfo::default()
            .allocation_size(length)
            .memory_type_index(kind)
            .push_next(&mut import);
        let Context { device, imports, traits, .. } = &**context;
        // The other half of the device's allocations is left to the allocator.
        let one_more = |count| (count < traits.max_allocations / 2).then_some(count + 1);
        imports.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more).ok()?;
        // SAFETY: the type and size suit the buffer, and `host` is kept for as long as the import.
        let import = unsafe { device.allocate_memory(&info, None) };
        buffer.memory =
            Memory::Imported { import: import.unwrap_or_default(), _host: host.clone() };
        // SAFETY: the offset's alignment was checked, and that the buffer fits after it.
        unsafe { device.bind_buffer_memory(buffer.handle, import.ok()?, offset as u64) }.ok()?;
        Some(buffer.into())
    }

    fn unbound(
        context: &Arc<Context>,
        size: usize,
        info: vk::BufferCreateInfo,
    ) -> Result<(Self, vk::MemoryRequirements)> {
        let size = size.max(1).next_multiple_of(4);
        // SAFETY: the size is not zero, and is within the limits that a segment's length came from.
        let handle = unsafe { context.device.create_buffer(&info.size(size as u64), None) }
            .map_err(failed("create a buffer"))?;
        let buffer = Self {
            context: context.clone(),
            handle,
            size,
            memory: Memory::Shared(Allocation::default()),
        };
        // SAFETY: the buffer was just created on this device.
        Ok((buffer, unsafe { context.device.get_buffer_memory_requirements(handle) }))
    }
}

/// Drivers list the better of two matching types first.
fn memory_type(context: &Context, allowed: u32, wanted: Property, size: u64) -> Option<u32> {
    let memory = &context.traits.memory;
    (0..memory.memory_type_count).find(|&at| {
        let vk::MemoryType { property_flags, heap_index } = memory.memory_types[at as usize];
        let fits = size <= memory.memory_heaps[heap_index as usize].size;
        allowed >> at & 1 == 1
            && property_flags.contains(wanted)
            && ORDINARY.contains(property_flags)
            && fits
    })
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // SAFETY: a batch that used the buffer held it until its fence.
        unsafe { self.context.device.destroy_buffer(self.handle, None) };
        match &mut self.memory {
            Memory::Shared(own) => drop(self.context.allocator().free(std::mem::take(own))),
            Memory::Imported { import, .. } => {
                // SAFETY: its one buffer is gone. Null memory may be freed.
                unsafe { self.context.device.free_memory(*import, None) };
                self.context.imports.fetch_sub(1, Ordering::Relaxed);
            }
        }
    }
}
